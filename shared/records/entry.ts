import * as z from "zod";
import { ThreadsealError } from "../base/errors.ts";
import { branchName, count, hash, text, uuid, validate, whenHot } from "./fields.ts";
import { canonicalJson, parseJson } from "./json.ts";
import { isRecordKind, RECORD_KINDS } from "./record.ts";

const ENTRY_VERSION = 1;

/** An entry of another store's log that an imported record or branch move came from. */
const citation = z.object({ origin: text, index: count });
export type Citation = z.infer<typeof citation>;

const common = z.object({ v: z.literal(ENTRY_VERSION), time: text, writer: text, source: citation.optional() });

const recordEntry = common.extend({
  kind: z.enum(RECORD_KINDS),
  id: text,
  digest: hash,
  /** The UUID that this store gave an artifact. */
  localId: uuid.optional(),
});
const branchEntry = common.extend({ kind: z.literal("branch"), id: branchName, from: hash.nullable(), to: hash });
const importEntry = common.extend({
  kind: z.literal("import"),
  /** The origin of the source log. */
  id: text,
  /** SHA-256 of the excerpt of that log that this store keeps. */
  digest: hash,
  size: count,
  rootHash: hash,
  publicKey: hash,
  trusted: z.boolean(),
});
const erasureEntry = common.extend({
  kind: z.literal("erasure"),
  id: hash,
  reason: text,
  /** It went for its age or with its run, and not for what it said, so new work may store it again. */
  mayReturn: z.boolean().optional(),
});
/** An erased artifact has been stored again, under its first entry. */
const restoredEntry = common.extend({ kind: z.literal("restored"), id: hash });
/** The package's rule from here on, in seconds. */
const retentionEntry = common.extend({
  kind: z.literal("retention"),
  id: text,
  keepAtLeast: count.nullable(),
  eraseAfter: count.nullable(),
});

const holdEntry = common.extend({ kind: z.literal("hold"), id: text, held: z.boolean(), reason: text });

/** The store no longer vouches for what it imported under this public key before. */
const distrustEntry = common.extend({ kind: z.literal("distrust"), id: hash });

export const entry = z
  .discriminatedUnion("kind", [
    recordEntry,
    branchEntry,
    importEntry,
    erasureEntry,
    holdEntry,
    distrustEntry,
    restoredEntry,
    retentionEntry,
  ])
  .meta({ id: "Entry" });

/** One thing that happened to a package. Its canonical JSON is a leaf of the package's Merkle tree. */
export type Entry = z.infer<typeof entry>;
export type RecordEntry = z.infer<typeof recordEntry>;
export type BranchEntry = z.infer<typeof branchEntry>;
export type ErasureEntry = z.infer<typeof erasureEntry>;
export type RetentionEntry = z.infer<typeof retentionEntry>;
export type ImportEntry = z.infer<typeof importEntry>;

type Draft<E> = E extends Entry ? Omit<E, "v" | "time" | "writer"> : never;
export type EntryDraft = Draft<Entry>;

export const ENTRY_KINDS = [
  ...RECORD_KINDS,
  "branch",
  "import",
  "erasure",
  "hold",
  "distrust",
  "restored",
  "retention",
] as const;

export function isRecordEntry(value: Entry | undefined): value is RecordEntry {
  return isRecordKind(value?.kind);
}

export function formatEntry(draft: EntryDraft, time: string, writer: string): string {
  return canonicalJson({ v: ENTRY_VERSION, time, writer, ...draft });
}

const envelope = z.object({ v: count, kind: text });
const versioned = envelope.pick({ v: true });

/** Returns undefined for a kind that this version does not know, which a reader hashes and passes over. */
export function parseEntry(line: string): Entry | undefined {
  const value = parseJson(line, "it");
  const known = whenHot(entry).safeParse(value);
  if (known.success) return known.data;
  const { v } = validate(versioned, value, "it");
  if (v > ENTRY_VERSION) {
    throw new ThreadsealError("ERR_UNSUPPORTED_FORMAT", `A log entry has format ${v}; update Threadseal to read it`);
  }
  const { kind } = validate(envelope, value, "it");
  return (ENTRY_KINDS as readonly string[]).includes(kind) ? validate(entry, value, "it") : undefined;
}

/** Writers on several machines share one log, so their clocks may differ by this much with nothing amiss. */
const CLOCK_SLACK_MS = 1000;

export function clockWentBack(before: string | undefined, time: string): boolean {
  return before !== undefined && time < before && Date.parse(before) - Date.parse(time) > CLOCK_SLACK_MS;
}
