// Sends one namespace's records in order, and together when they queue up. Of each value it sends only what is new.
import { defined, hasCode } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import type { CutValue, ThreadWrite } from "../../shared/records/threads.ts";
import type { Api } from "../sdk/api.ts";
import { cut, type Known } from "./values.ts";

export type Serialized = [type: string, bytes: Uint8Array];
/** `slot` names the values that are likely to be alike, such as a channel's. */
export type Cutter = (slot: string, value: Serialized) => CutValue;
/** Makes a record. With `isWhole` the store has lacked something, so nothing may be left for it to carry over. */
export type Draft = (cutter: Cutter, isWhole: boolean) => Promise<ThreadWrite["records"][number]>;

/** A character may take six bytes, and this keeps a request well inside its limit. */
const PIECE_CHARACTERS = MiB / 2;

export class ThreadWriter {
  readonly #api: Api;
  readonly #place: Pick<ThreadWrite, "packageId" | "threadId" | "namespace">;
  readonly #queue: { draft: Draft; resolve(): void; reject(error: unknown): void }[] = [];
  /** For each slot, the pieces of its last value, and the record that names them. */
  readonly #last = new Map<string, { known: Known; base: string }>();
  #isDraining = false;

  constructor(api: Api, place: Pick<ThreadWrite, "packageId" | "threadId" | "namespace">) {
    this.#api = api;
    this.#place = place;
  }

  /** Resolves once the record is stored. */
  add(draft: Draft): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ draft, resolve, reject });
      if (!this.#isDraining) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#isDraining = true;
    while (this.#queue.length > 0) {
      const group = this.#queue.splice(0, LIMITS.threadRecords);
      const isSent = await this.#send(
        group.map(({ draft }) => draft),
        false,
      ).then(
        () => true,
        (error: unknown) => {
          if (hasCode(error, "ERR_UNAVAILABLE")) for (const { reject } of group.splice(0)) reject(error);
          return false;
        },
      );
      // Alone, only the record that is at fault fails.
      for (const { draft, resolve, reject } of group)
        await (isSent ? resolve() : this.#send([draft], true).then(resolve, reject));
    }
    this.#isDraining = false;
  }

  async #send(drafts: readonly Draft[], isWhole: boolean): Promise<void> {
    if (isWhole) this.#last.clear();
    const [bases, cuts, records] = [
      new Set<string>(),
      new Map<string, { known: Known; at: number }>(),
      [] as ThreadWrite["records"],
    ];
    const batches = [{ pieces: [] as ThreadWrite["pieces"], characters: 0 }];
    const cutter: Cutter = (slot, serialized) => {
      const last = bases.size < LIMITS.threadPieces ? this.#last.get(slot) : undefined;
      const { value, fresh, known } = cut(this.#place.packageId, serialized, (cuts.get(slot) ?? last)?.known);
      if (last && value.piece) bases.add(last.base);
      if (value.piece) cuts.set(slot, { known, at: records.length });
      for (const piece of fresh) {
        const batch = defined(batches.at(-1));
        batch.characters += typeof piece === "string" ? piece.length : 64 * piece.length;
        if (batch.pieces.push(piece) === LIMITS.threadPieces || batch.characters > PIECE_CHARACTERS)
          batches.push({ pieces: [], characters: 0 });
      }
      return value;
    };
    for (const draft of drafts) records.push(await draft(cutter, isWhole));
    let artifacts: string[] = [];
    for (const [i, { pieces }] of batches.entries())
      ({ artifacts } = await this.#api.call("writeThread", {
        ...this.#place,
        pieces,
        bases: [...bases],
        records: i === batches.length - 1 ? records : [],
      }));
    for (const [slot, { known, at }] of cuts) this.#last.set(slot, { known, base: defined(artifacts[at]) });
  }
}
