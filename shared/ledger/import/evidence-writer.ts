import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { joinLines, sealLine } from "../../codec/history-parts.ts";
import type { GrowingTree } from "../../proof/merkle.ts";
import { storeIdIn } from "../../proof/seal.ts";
import type { Caller } from "../caller.ts";
import type { Excerpt, HeldLog } from "../excerpts.ts";
import { blobKey, itemKey, itemValue, jsonItem } from "../layout.ts";
import type { Store } from "../store.ts";
import { ExcerptCutter } from "./excerpt-cutter.ts";
import type { SurveyedLog } from "./survey.ts";

/** Keeps the new part of one source log, and logs its import. */
export class EvidenceWriter {
  readonly #store: Store;
  readonly #packageId: string;
  readonly #surveyed: SurveyedLog;
  readonly #cutter: ExcerptCutter;
  #lines: string[] = [];
  #length = 0;
  #parts = 0;

  constructor(store: Store, packageId: string, surveyed: SurveyedLog) {
    this.#store = store;
    this.#packageId = packageId;
    this.#surveyed = surveyed;
    this.#cutter = new ExcerptCutter(surveyed.held?.size ?? 0);
  }

  add(line: string, tree: GrowingTree): Promise<void> | undefined {
    for (const kept of this.#cutter.cut(line, tree)) {
      this.#lines.push(kept);
      this.#length += kept.length;
    }
    return this.#length >= MiB ? this.#writePart() : undefined;
  }

  async commit(caller: Caller, trusted: boolean): Promise<void> {
    if (this.#lines.length > 0) await this.#writePart();
    const [store, packageId] = [this.#store, this.#packageId];
    const {
      log: { seal },
      held,
    } = this.#surveyed;
    const { origin, size, rootHash, publicKey } = seal;
    const digest = defined(this.#surveyed.digest);
    const key = itemKey.source(packageId, defined(storeIdIn(origin, packageId)));
    await store.log.append(packageId, caller.name, async () => {
      const item = await store.table.get(key);
      const now = item && itemValue<HeldLog>(item);
      if (now?.rootHash === rootHash) return { changes: [], result() {} };
      if (now?.rootHash !== held?.rootHash) {
        throw new ThreadsealError(
          "ERR_UNAVAILABLE",
          `Another import of ${quote(origin)} got there first; import again`,
        );
      }
      const excerpt: Excerpt = { origin, sealLine: sealLine(seal), digest, parts: this.#parts };
      const writes = (index: number) => [
        {
          put: jsonItem(key, { size, rootHash } satisfies HeldLog),
          if: item ? { value: item.value } : ("absent" as const),
        },
        { put: jsonItem(itemKey.excerpt(packageId, index), excerpt) },
      ];
      return {
        changes: [{ entry: { kind: "import", id: origin, digest, size, rootHash, publicKey, trusted }, writes }],
        result() {},
      };
    });
  }

  async #writePart(): Promise<void> {
    const key = blobKey.excerptPart(this.#packageId, defined(this.#surveyed.digest), this.#parts++);
    const bytes = joinLines(this.#lines);
    [this.#lines, this.#length] = [[], 0];
    await this.#store.blobs.put(key, [bytes]);
  }
}
