import { type ByteStream, collectUpTo } from "../../base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { compareText } from "../../base/text.ts";
import { readShadowZip } from "../../codec/zip/shadow-zip.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import type { ImportPosition } from "./import.ts";
import type { ImportResult } from "./results.ts";
import { importUnsealed } from "./unsealed.ts";

type Zip = Awaited<ReturnType<typeof readShadowZip>>;

export async function openZip(caller: Caller, file: ByteStream): Promise<Zip> {
  const tooLarge = (): Error =>
    new ThreadsealError("ERR_TOO_LARGE", `A zip holds at most ${LIMITS.zipBytes / MiB} MiB`);
  const zip = await readShadowZip(await collectUpTo(file, LIMITS.zipBytes, tooLarge));
  const foreign = zip.artifacts.find(({ packageId }) => !mayUse(caller, packageId));
  if (foreign) throw new ThreadsealError("ERR_FORBIDDEN", `You may not use the package ${quote(foreign.packageId)}`);
  return zip;
}

/** Imports each of a zip's packages as untrusted. Returns the result for the package of its revisions. */
export async function importZip(
  store: Store,
  caller: Caller,
  { artifacts, revisions }: Zip,
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const root = defined(revisions.at(-1));
  const all = [...artifacts.toSorted((a, b) => compareText(a.id, b.id)), ...revisions];
  const common = { time: root.value.metadata.timestamp, writer: "shadow-threads-zip", trusted: false };
  const results = new Map<string, ImportResult>();
  for (const packageId of new Set(all.map((record) => record.packageId))) {
    const records = all.filter((record) => record.packageId === packageId).map((record) => ({ record }));
    results.set(packageId, await importUnsealed(store, caller, { ...common, packageId, records }, turn));
  }
  return defined(results.get(root.packageId));
}
