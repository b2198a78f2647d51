import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { joinLines, sealLine } from "../../codec/history/parts.ts";
import type { GrowingTree } from "../../proof/merkle.ts";
import { storeIdIn } from "../../proof/seal.ts";
import { canonicalJson } from "../../records/json.ts";
import type { Caller } from "../core/caller.ts";
import { type Excerpt, type HeldLog, NOTHING_HELD } from "../core/excerpts.ts";
import { blobKey, itemKey, itemValue, jsonItem } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { cutLine } from "./excerpt-cutter.ts";
import type { LogPlan } from "./log-survey.ts";

/** Keeps the new part of one source log, and logs its import. */
export class EvidenceWriter {
  readonly #store: Store;
  readonly #packageId: string;
  readonly #plan: LogPlan;
  readonly #excerpt: NonNullable<LogPlan["excerpt"]>;
  #lines: string[] = [];
  #length = 0;
  #parts = 0;

  constructor(store: Store, packageId: string, plan: LogPlan) {
    this.#store = store;
    this.#packageId = packageId;
    this.#plan = plan;
    this.#excerpt = defined(plan.excerpt);
  }

  add(line: string, tree: GrowingTree): Promise<void> | undefined {
    for (const kept of cutLine(line, tree, this.#excerpt.from)) {
      this.#lines.push(kept);
      this.#length += kept.length;
    }
    return this.#length >= MiB ? this.#writePart() : undefined;
  }

  async commit(caller: Caller, trusted: boolean): Promise<void> {
    if (this.#lines.length > 0) await this.#writePart();
    const [store, packageId, { digest }] = [this.#store, this.#packageId, this.#excerpt];
    const {
      log: { seal },
      before,
      after,
    } = this.#plan;
    const { origin, size, rootHash, publicKey } = seal;
    const key = itemKey.source(packageId, defined(storeIdIn(origin, packageId)));
    await store.log.append(packageId, caller.name, async () => {
      const item = await store.table.get(key);
      const now = canonicalJson(item ? itemValue<HeldLog>(item) : NOTHING_HELD);
      if (now === canonicalJson(after)) return { changes: [], result() {} };
      if (now !== canonicalJson(before))
        throw new ThreadsealError(
          "ERR_UNAVAILABLE",
          `Another import of ${quote(origin)} got there first; import again`,
        );
      const excerpt: Excerpt = { origin, sealLine: sealLine(seal), digest, parts: this.#parts };
      const writes = (index: number) => [
        { put: jsonItem(key, after), if: item ? { value: item.value } : ("absent" as const) },
        { put: jsonItem(itemKey.excerpt(packageId, index), excerpt) },
      ];
      return {
        changes: [{ entry: { kind: "import", id: origin, digest, size, rootHash, publicKey, trusted }, writes }],
        result() {},
      };
    });
  }

  async #writePart(): Promise<void> {
    const key = blobKey.excerptPart(this.#packageId, this.#excerpt.digest, this.#parts++);
    const bytes = joinLines(this.#lines);
    [this.#lines, this.#length] = [[], 0];
    await this.#store.blobs.put(key, [bytes]);
  }
}
