import { mapBounded } from "../../base/async.ts";
import { quote } from "../../base/errors.ts";
import { gapIn } from "../../codec/history/parts.ts";
import { fingerprintOf } from "../../proof/keys.ts";
import type { Citation, Entry } from "../../records/entry.ts";
import { vouchingIn } from "../access/vouching.ts";
import type { Excerpt } from "../core/excerpts.ts";
import { listExcerpts, readExcerpt, sealOfExcerpt } from "../core/excerpts.ts";
import { storeDamaged } from "../core/layout.ts";
import { entryOf } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { ReplayResult } from "./results.ts";

type Imported = Excerpt & { index: number };

/** Follows a record's citations back through the stores that it came by, to the first that this store does not trust. */
export async function untrustedSourceOf(
  store: Store,
  packageId: string,
  source: Citation | undefined,
): Promise<ReplayResult["untrustedSource"]> {
  if (!source) return undefined;
  const excerpts: Imported[] = [];
  for await (const excerpt of listExcerpts(store, packageId)) excerpts.push(excerpt);
  const vouched = await mapBounded(excerpts, 32, await vouchingIn(store, packageId));
  if (excerpts.some(({ origin }) => origin === source.origin) && vouched.every(Boolean)) return undefined;

  // A log may be held twice, in part and then in whole, and one trusted copy of the entry is enough.
  const trustedFirst = [true, false].flatMap((wanted) => excerpts.filter((_, i) => vouched[i] === wanted));
  for (let cited: Citation | undefined = source; cited; ) {
    const { excerpt, entry } = await findCited(store, packageId, trustedFirst, cited);
    if (!vouched[excerpts.indexOf(excerpt)])
      return { origin: excerpt.origin, fingerprint: fingerprintOf(sealOfExcerpt(excerpt).publicKey) };
    cited = entry?.source;
  }
  return undefined;
}

async function findCited(
  store: Store,
  packageId: string,
  excerpts: readonly Imported[],
  { origin, index }: Citation,
): Promise<{ excerpt: Imported; entry: Entry | undefined }> {
  for (const excerpt of excerpts) {
    if (excerpt.origin !== origin || sealOfExcerpt(excerpt).size <= index) continue;
    let [next, found]: [number, string?] = [0];
    for await (const lines of readExcerpt(store, packageId, excerpt)) {
      for (const line of lines) {
        const gap = gapIn(line);
        if (!gap && next === index) found = line;
        next += 2 ** (gap?.level ?? 0);
      }
    }
    if (found) return { excerpt, entry: entryOf(packageId, { index, line: found }) };
  }
  throw storeDamaged(`Entry ${index} of the imported log ${quote(origin)} is missing`);
}
