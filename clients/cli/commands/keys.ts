import { defined, hasCode, quote } from "../../../shared/base/errors.ts";
import { toUtf8 } from "../../../shared/base/platform.ts";
import type { HeldUnderKey, TrustedKey } from "../../../shared/ledger/access/results.ts";
import { verifierKey } from "../../../shared/proof/note.ts";
import { originOf } from "../../../shared/proof/seal.ts";
import { packageName, validate } from "../../../shared/records/fields.ts";
import type { Client } from "../../sdk/client.ts";
import { saveFile } from "../../sdk/content.ts";
import { paginate } from "../../sdk/paging.ts";
import { plural } from "../../words.ts";
import { usage } from "../failure.ts";
import { readKeyFiles } from "../files.ts";
import { columns } from "../format.ts";
import { note, report } from "../output.ts";
import { type CommonOptions, withNewOrExistingStore, withStore } from "../store.ts";

export async function key(
  options: CommonOptions & { output?: string; all?: boolean; noteKey?: string },
): Promise<void> {
  const packageId = options.noteKey === undefined ? undefined : validate(packageName, options.noteKey, "--note-key");
  const { storeId, keys } = await withNewOrExistingStore(options, (client) => client.getKeys());
  const [current, ...earlier] = keys
    .filter(({ retired }) => !retired)
    .map((each) => ({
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

async function heldUnder(client: Client, fingerprint: string): Promise<HeldUnderKey[]> {
  const held: HeldUnderKey[] = [];
  try {
    for await (const each of paginate((cursor) => client.listHeldUnderKey(fingerprint, { cursor }))) held.push(each);
  } catch (error) {
    if (!hasCode(error, "ERR_NOT_FOUND")) throw error;
    note("This store is too old to say what it holds under a key, or to stop vouching for that.");
  }
  return held;
}

export async function trustRemove(name: string, options: CommonOptions): Promise<void> {
  const prefix = name.toLowerCase();
  const removed = await withStore(options, async (client) => {
    const listed = (await client.listTrustedKeys()).filter(({ fingerprint }) => fingerprint.startsWith(prefix));
    const [match, ...others] = new Set(listed.map(({ fingerprint }) => fingerprint));
    // A key that was trusted only for single imports is on no list, and is known by what came in under it.
    const fingerprint = match ?? (/^[0-9a-f]{64}$/.test(prefix) ? prefix : undefined);
    const held = fingerprint && others.length === 0 ? await heldUnder(client, fingerprint) : [];
    if (!fingerprint || others.length > 0 || (!match && held.length === 0))
      throw usage(`${match ? "Several keys match" : "No key matches"} ${quote(name)}; \`trust list\` shows them`);
    const key = await client.distrustKey(fingerprint, { publicKey: held[0]?.publicKey });
    return { ...key, own: listed.some(({ own }) => own), held };
  });
  const { fingerprint, own, held } = removed;
  report(options, removed, () => [
    `No longer trusting ${fingerprint}`,
    ...(own ? ["What this store sealed with it still audits. New history under it is refused."] : []),
    held.length > 0
      ? "These came in under it. They stay stored, and now replay and export as not trusted:"
      : "Nothing was imported under it.",
    ...columns(
      held.map(({ packageId, origin, size }) => [packageId, `up to ${plural(size, "entry")} of ${origin}`]),
      "  ",
    ),
  ]);
}
