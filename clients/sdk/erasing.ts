// An erasure by content, by run or of a whole package, as the requests that it takes.
import { slices } from "../../shared/base/async.ts";
import { defined, ThreadsealError } from "../../shared/base/errors.ts";
import type { EraseResult, EraseTarget, LastingText, TextMatches } from "../../shared/ledger/erasure/results.ts";
import { finderOf } from "../../shared/ledger/erasure/spellings.ts";
import type { Api, ProgressOptions } from "./api.ts";

/** Has one of `matching`, `run` and `all`. */
export interface EraseOptions extends ProgressOptions {
  /** A text, in any letter case and however it is escaped. It is neither stored nor logged. */
  matching?: string;
  /** A run's name, or any other branch's. */
  run?: string;
  all?: boolean;
  /** Stays in the log for good. */
  reason: string;
  /** Only says what would go. */
  dryRun?: boolean;
}

export interface ErasureResult extends Required<EraseResult> {
  /** Uploads and uncommitted blobs that held the text. */
  leftovers: number;
  /** Where the text stays, because the seals cover it. Unless this is empty, the text is not gone. */
  cannotErase: LastingText[];
  /** Blobs that are not text, and may hold it in a form that no search sees. */
  notText: number;
}

type Found = Omit<TextMatches, "nextCursor">;

/** A search that follows an erasure finds only what was written meanwhile. */
const MOST_ROUNDS = 4;

async function findAll(api: Api, packageId: string, text: string): Promise<Found> {
  const pages: TextMatches[] = [];
  for (let cursor: string | null | undefined; cursor !== null; cursor = pages.at(-1)?.nextCursor)
    pages.push(await api.call("findText", { packageId, text, cursor }));
  const distinct = <Item>(items: Item[]): Item[] => [
    ...new Map(items.map((item) => [JSON.stringify(item), item])).values(),
  ];
  return {
    artifacts: distinct(pages.flatMap(({ artifacts }) => artifacts)),
    bytes: pages.flatMap(({ bytes }) => bytes),
    leftovers: pages.flatMap(({ leftovers }) => leftovers),
    vectors: distinct(pages.flatMap(({ vectors }) => vectors)),
    cannotErase: pages.flatMap(({ cannotErase }) => cannotErase),
    notText: pages.reduce((sum, { notText }) => sum + notText, 0),
  };
}

/** Each fits one job. There is always one, since even with no match the store's own copies must go. */
function targetsOf({ artifacts, bytes, leftovers, vectors }: Found): EraseTarget[] {
  const parts = {
    artifacts: [...slices(artifacts, 2000)],
    bytes: [...slices(bytes, 500)],
    leftovers: [...slices(leftovers, 200)],
    vectors: [...slices(vectors, 200)],
  };
  const length = Math.max(1, ...Object.values(parts).map((each) => each.length));
  return Array.from({ length }, (_, i) => ({
    artifacts: parts.artifacts[i] ?? [],
    bytes: parts.bytes[i],
    leftovers: parts.leftovers[i],
    vectors: parts.vectors[i],
  }));
}

export async function eraseContent(api: Api, packageId: string, options: EraseOptions): Promise<ErasureResult> {
  const { matching, run, all, reason, dryRun } = options;
  if ([matching, run, all || undefined].filter((each) => each !== undefined).length !== 1)
    throw new ThreadsealError("ERR_INVALID_INPUT", "An erasure needs exactly one of matching, run and all");
  if (matching?.trim() && finderOf(matching)(reason))
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "The reason holds the text to erase, and would keep it in the log for good",
    );
  const start = async (target: EraseTarget, isDry = dryRun): Promise<Required<EraseResult>> =>
    (
      await api.finish<Required<EraseResult>>(
        await api.call("startErasure", { ...target, packageId, reason, dryRun: isDry }),
        options,
      )
    ).result;
  if (matching === undefined) return totalOf([await start(all ? { all } : { branches: [String(run)] })], 0);

  const results: Required<EraseResult>[] = [];
  for (let [round, leftovers] = [0, 0]; round < MOST_ROUNDS; round++) {
    const found = await findAll(api, packageId, matching);
    const isClear = [found.artifacts, found.bytes, found.leftovers, found.vectors].every(({ length }) => length === 0);
    if (round > 0 && isClear) return totalOf(results, leftovers, found);
    const targets = targetsOf(found);
    // A rule that keeps any of it refuses all of it.
    if (targets.length > 1 && !dryRun) for (const target of targets) await start(target, true);
    for (const target of targets) results.push(await start(target));
    leftovers += found.leftovers.length;
    if (dryRun || isClear) return totalOf(results, leftovers, found);
  }
  throw new ThreadsealError(
    "ERR_UNAVAILABLE",
    "What held the text is erased, but something keeps recording it; stop that, and erase again",
  );
}

function totalOf(results: readonly Required<EraseResult>[], leftovers: number, found?: Found): ErasureResult {
  const sum = (name: "count" | "keptCount" | "vectors"): number =>
    results.reduce((total, each) => total + (each[name] ?? 0), 0);
  return {
    packageId: defined(results[0]).packageId,
    erased: results.flatMap(({ erased }) => erased).slice(0, 1000),
    count: sum("count"),
    calls: [...new Set(results.flatMap(({ calls }) => calls))].slice(0, 100),
    kept: results.flatMap(({ kept }) => kept).slice(0, 100),
    keptCount: sum("keptCount"),
    vectors: sum("vectors"),
    entries: { start: defined(results[0]).entries.start, end: defined(results.at(-1)).entries.end },
    leftovers,
    cannotErase: found?.cannotErase ?? [],
    notText: found?.notText ?? 0,
  };
}
