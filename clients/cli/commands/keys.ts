import { defined, quote } from "../../../shared/base/errors.ts";
import { toUtf8 } from "../../../shared/base/platform.ts";
import type { TrustedKey } from "../../../shared/ledger/access/results.ts";
import { verifierKey } from "../../../shared/proof/note.ts";
import { originOf } from "../../../shared/proof/seal.ts";
import { packageName, validate } from "../../../shared/records/fields.ts";
import { saveFile } from "../../sdk/content.ts";
import { usage } from "../failure.ts";
import { readKeyFiles } from "../files.ts";
import { columns } from "../format.ts";
import { report } from "../output.ts";
import { type CommonOptions, withNewOrExistingStore, withStore } from "../store.ts";

export async function key(
  options: CommonOptions & { output?: string; all?: boolean; noteKey?: string },
): Promise<void> {
  const packageId = options.noteKey === undefined ? undefined : validate(packageName, options.noteKey, "--note-key");
  const { storeId, keys } = await withNewOrExistingStore(options, (client) => client.getKeys());
  const [current, ...earlier] = keys.map((each) => ({
    ...each,
    noteKey: packageId && verifierKey(originOf(storeId, packageId), each.publicKey),
  }));
  const shown = [defined(current), ...(options.all ? earlier : [])];
  const lines = shown.flatMap(({ noteKey, pem }) => noteKey ?? pem.trimEnd().split("\n"));
  if (options.output !== undefined) await saveFile(options.output, [toUtf8(`${lines.join("\n")}\n`)]);
  report(options, { storeId, ...current, earlier: options.all ? earlier : undefined }, () =>
    options.output === undefined ? lines : `Wrote ${options.output}: key ${current?.fingerprint}`,
  );
}

export async function seal(options: CommonOptions & { package: string }): Promise<void> {
  const sealed = await withStore(options, (client) => client.seal(options.package));
  report(options, sealed, () => sealed.note.trimEnd().split("\n"));
}

function describe(keys: readonly TrustedKey[]): string[] {
  return columns(
    keys.map(({ fingerprint, name, prefixes = [], own }) => [
      fingerprint,
      own ? "this store's own" : (name ?? ""),
      prefixes.map((prefix) => `${prefix}*`).join(" "),
    ]),
  );
}

export async function trustAdd(
  path: string,
  options: CommonOptions & { name?: string; prefix?: string[] },
): Promise<void> {
  const found = await readKeyFiles([path]);
  const keys = await withNewOrExistingStore(options, (client) =>
    client.trustKeys(found.join("\n"), { name: options.name, prefixes: options.prefix }),
  );
  report(options, { keys }, () => describe(keys).map((line) => `Trusting ${line}`));
}

export async function trustList(options: CommonOptions): Promise<void> {
  const keys = await withStore(options, (client) => client.listTrustedKeys());
  report(options, { keys }, () => describe(keys));
}

export async function trustRemove(prefix: string, options: CommonOptions): Promise<void> {
  const removed = await withStore(options, async (client) => {
    const [match, ...others] = (await client.listTrustedKeys()).filter(({ fingerprint }) =>
      fingerprint.startsWith(prefix.toLowerCase()),
    );
    if (!match || others.length > 0)
      throw usage(`${match ? "Several keys match" : "No key matches"} ${quote(prefix)}; \`trust list\` shows them`);
    return client.distrustKey(match.fingerprint);
  });
  report(options, removed, () => `No longer trusting ${removed.fingerprint}`);
}
