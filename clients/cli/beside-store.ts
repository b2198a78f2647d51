// A genuine file may still be an old one, or one side of a fork. A store that knows the same logs can tell.

import { defined, ThreadsealError } from "../../shared/base/errors.ts";
import { toHex } from "../../shared/base/platform.ts";
import type { RangeSource } from "../../shared/base/range-source.ts";
import { readAll } from "../../shared/base/range-source.ts";
import type { History } from "../../shared/codec/history/read-history.ts";
import { readContainer } from "../../shared/codec/history/read-history.ts";
import type { HeldRoot } from "../../shared/ledger/sealing/results.ts";
import type { Seal } from "../../shared/proof/seal.ts";
import { connect, locateStore } from "../sdk/connect.ts";
import { plural } from "../words.ts";
import { note } from "./output.ts";
import type { CommonOptions } from "./store.ts";
import { isStoreFolder } from "./store.ts";

/** Verifying works offline, so a store that does not answer must not hold it up. */
const PATIENCE_MS = 5000;

export interface Comparison {
  origin: string;
  /** The size of the file's seal, and how much of that log the store holds. */
  inFile: number;
  inStore: number;
  contradicts: boolean;
}

async function askStore(packageId: string, seals: readonly Seal[], options: CommonOptions): Promise<HeldRoot[]> {
  const client = await connect({ data: options.data, url: options.url, token: options.token, retries: 0 });
  const timer = "url" in locateStore(options) ? setTimeout(() => void client.close(), PATIENCE_MS) : undefined;
  try {
    return await Promise.all(seals.map((seal) => client.getHeldLog(packageId, seal)));
  } finally {
    clearTimeout(timer);
    await client.close();
  }
}

/** The root that the file gives each origin at a size, where its gaps allow. */
async function rootsIn(file: RangeSource, sizes: ReadonlyMap<string, number>): Promise<Map<string, string>> {
  const roots = new Map<string, string>();
  if (sizes.size === 0) return roots;
  await readContainer(readAll(file), {
    line: (_, { seal: { origin } }, tree) =>
      void (tree.size === sizes.get(origin) && roots.set(origin, toHex(tree.root()))),
  });
  return roots;
}

/** One comparison for each log of the file that the user's store holds too. */
export async function compareWithStore(
  file: RangeSource,
  { packageId, logs }: History,
  options: CommonOptions,
): Promise<Comparison[]> {
  const place = locateStore(options);
  if ("data" in place && !isStoreFolder(place.data)) return [];
  const bySize = logs.map(({ seal }) => seal).sort((a, b) => a.size - b.size);
  const seals = [...new Map(bySize.map((seal) => [seal.origin, seal])).values()];
  const answers = await askStore(packageId, seals, options).catch((error: unknown) => {
    if (!(error instanceof ThreadsealError)) throw error;
    if (error.code !== "ERR_PACKAGE_NOT_FOUND") note(`The file was not compared with your store: ${error.message}`);
    return [];
  });
  const pairs = answers.map((held, i) => ({ held, seal: defined(seals[i]) })).filter(({ held }) => held.size > 0);
  const longer = pairs.filter(({ held, seal }) => seal.size > held.size);
  const roots = await rootsIn(file, new Map(longer.map(({ held, seal }) => [seal.origin, held.size])));
  return pairs.map(({ held, seal: { origin, size, rootHash } }) => {
    const shared = size > held.size ? roots.get(origin) : rootHash;
    const contradicts = shared !== undefined && held.rootHash !== undefined && shared !== held.rootHash;
    return { origin, inFile: size, inStore: held.size, contradicts };
  });
}

export function describeComparison({ origin, inFile, inStore, contradicts }: Comparison): string[] {
  if (contradicts) return [`  Your store CONTRADICTS the file: it holds another history of ${origin}`];
  if (inStore === inFile) return [];
  const amount = inStore > inFile ? "more" : "less";
  return [`  Your store holds ${amount} of ${origin}: ${plural(inStore, "entry")}, where the file ends at ${inFile}`];
}
