import { defined, hasCode, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { CARRIER_SCHEMA, type ShadowHistory, writeShadowZip } from "../../codec/zip/shadow-zip.ts";
import { BLOB_SCHEMA, type Bundle, encodeArtifact } from "../../records/artifact.ts";
import { inReferenceOrder } from "../../records/fields.ts";
import { childPath, type Json } from "../../records/json.ts";
import { encodeRevision } from "../../records/revision.ts";
import type { Caller } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import { getRecord, type LoadedRecord } from "../core/stored-records.ts";
import { resolveName } from "../reading/resolve-name.ts";

/** What every zip leaves out, since the format has no place for it. */
export const LEFT_OUT = [
  "executions",
  "branches",
  "other lines of revisions",
  "log entries and seals",
  "times of arrival",
];

function incomplete(cause: string): ThreadsealError {
  return new ThreadsealError(
    "ERR_MIGRATION_CLOSURE_INCOMPLETE",
    `Shadow Threads' format cannot hold this history: ${cause}`,
  );
}

/** The first value that Shadow Threads would change or refuse, and so hash differently. */
function findUnfit(value: Json | undefined, path: string): string | undefined {
  if (typeof value === "bigint") return `${path} is an integer that it would round`;
  if (typeof value === "string") return /[\0\p{Cs}]/u.test(value) ? `${path} holds NUL or a lone surrogate` : undefined;
  if (typeof value !== "object" || value === null) return undefined;
  for (const [key, inner] of Object.entries(value)) {
    const at = childPath(path, Array.isArray(value) ? Number(key) : key);
    const unfit = ["__proto__", "constructor", "prototype"].includes(key)
      ? `${at} is a key that it refuses`
      : (findUnfit(key, at) ?? findUnfit(inner, at));
    if (unfit) return unfit;
  }
  return undefined;
}

function whyUnfit(bundle: Bundle): string | undefined {
  if (bundle.schema === BLOB_SCHEMA) return "it is a blob";
  if (bundle.schema === CARRIER_SCHEMA) return "it has the schema that revisions travel under";
  if (bundle.payload === undefined) return "it has no payload";
  if (inReferenceOrder(bundle.references).some((reference, i) => reference !== bundle.references[i]))
    return "its references are not sorted";
  return findUnfit(bundle as Json, "");
}

/** A revision, its ancestors, their artifacts, and all that those reference in any package that the caller may use. */
async function gather(store: Store, caller: Caller, revisionHash: string): Promise<ShadowHistory> {
  const history: ShadowHistory = { artifacts: [], revisions: [] };
  /** With its package, where that is known. */
  const wanted = new Map<string, string | undefined>();
  let room: number = LIMITS.zipBytes;
  const take = <Record extends { content: string }>(record: Record): Record => {
    room -= record.content.length;
    if (room < 0)
      throw new ThreadsealError(
        "ERR_TOO_LARGE",
        `A zip holds at most ${LIMITS.zipBytes / MiB} MiB; export a .tseal file`,
      );
    return record;
  };
  for (let next: string | null = revisionHash; next; ) {
    const { value }: LoadedRecord<"revision"> = take(await getRecord(store, caller, "revision", next));
    const unfit = findUnfit(value as Json, "");
    if (unfit) throw incomplete(`in the revision ${next}, ${unfit}`);
    history.revisions.unshift(encodeRevision(value));
    for (const { bundleHash } of value.artifacts) wanted.set(bundleHash, value.packageId);
    next = value.parentRevisionHash;
  }
  for (const [id, known] of wanted) {
    const packageId = known ?? (await resolveName(store, caller, { name: id, kind: "artifact" })).packageId;
    const { value } = take(await getRecord(store, caller, "artifact", id, packageId));
    const unfit = whyUnfit(value);
    if (unfit) throw incomplete(`in the artifact ${id}, ${unfit}`);
    history.artifacts.push(encodeArtifact(value));
    for (const { bundleHash } of value.references) if (!wanted.has(bundleHash)) wanted.set(bundleHash, undefined);
  }
  return history;
}

export async function makeShadowZip(
  store: Store,
  caller: Caller,
  revisionHash: string,
): Promise<Awaited<ReturnType<typeof writeShadowZip>> & { packageId: string }> {
  const history = await gather(store, caller, revisionHash).catch((error: unknown) => {
    throw hasCode(error, "ERR_REVISION_NOT_FOUND", "ERR_NOT_FOUND", "ERR_ARTIFACT_ERASED")
      ? incomplete(error.message)
      : error;
  });
  return { packageId: defined(history.revisions[0]).packageId, ...(await writeShadowZip(history)) };
}
