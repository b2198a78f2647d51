import { quote } from "../../../shared/base/errors.ts";
import type { Branch } from "../../../shared/records/branch.ts";
import type { Client } from "../../sdk/client.ts";
import { paginate } from "../../sdk/paging.ts";
import { usage } from "../failure.ts";
import { columns, short } from "../format.ts";
import { report } from "../output.ts";
import { choosePackage, find, headOf, type PackageOptions, withStore } from "../store.ts";

export async function allBranches(client: Client, packageId: string): Promise<Branch[]> {
  const branches: Branch[] = [];
  for await (const each of paginate((cursor) => client.listBranches(packageId, { cursor, limit: 500 })))
    branches.push(each);
  return branches;
}

function describe(branches: Branch[]): string[] {
  return columns(branches.map(({ name, revisionHash, updatedAt }) => [name, short(revisionHash), updatedAt]));
}

export async function branch(
  name: string | undefined,
  revision: string | undefined,
  options: PackageOptions & { expect?: string; force?: boolean },
): Promise<void> {
  await withStore(options, async (client) => {
    if (name !== undefined && revision !== undefined) {
      const { id: revisionHash, packageId } = await find(client, revision, options, "revision");
      const head = await headOf(client, packageId, name);
      if (head && head !== revisionHash && !options.force && options.expect === undefined) {
        throw usage(`The branch ${quote(name)} exists, at ${short(head)}; to move it, add --expect ${short(head)}`);
      }
      const expected =
        options.expect === undefined
          ? head
          : (await find(client, options.expect, { package: packageId }, "revision")).id;
      const moved = await client.moveBranch({ packageId, name, revisionHash, expected });
      return report(options, moved, () => describe([moved]));
    }
    const packageId = await choosePackage(client, options.package);
    if (packageId === undefined) throw usage("Name the package with --package");
    if (name !== undefined) {
      const one = await client.getBranch(packageId, name);
      return report(options, one, () => describe([one]));
    }
    const branches = await allBranches(client, packageId);
    report(options, { packageId, branches }, () => describe(branches));
  });
}
