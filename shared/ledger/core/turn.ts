// Long work is done in turns, since Lambda ends an invocation after 15 minutes. Each goes on from a saved position.

import { DigestList } from "../../base/digest-list.ts";
import { fromBase64, toBase64 } from "../../base/platform.ts";
import type { ReportProgress } from "./progress.ts";

export interface Turn<Position> {
  report: ReportProgress;
  /** What an earlier turn saved last, as JSON gives it back. The work after it may have been done in part. */
  position?: Position;
  /** When the work was asked for, if an earlier turn broke off without saving. */
  retryingSince?: string;
  /** Whether to save now. Ask only after doing some work, so that each turn gets further. */
  isDue(): boolean;
  /** Throws `OutOfTime`, once it is saved, if the turn is over. Undefined makes the next turn start from the top. */
  save(position: Position | undefined): Promise<void>;
}

export class OutOfTime extends Error {}

/** For work with no time limit, or that can only start again from the top. */
export function unbroken<Position>(report: ReportProgress): Turn<Position> {
  return { report, isDue: () => false, save: async () => {} };
}

export interface TurnLimits<Position> extends Omit<Turn<Position>, "isDue" | "save"> {
  /** In milliseconds since 1970. */
  endsAt: number;
  keep(position: Position | undefined): Promise<void>;
}

/** Saving costs an export a second copy of its bytes, so it is frequent only for work that has broken off before. */
const SAVE_EVERY_MS = { calm: 120_000, troubled: 2000 };

export function timedTurn<Position>({ endsAt, keep, ...given }: TurnLimits<Position>): Turn<Position> {
  const everyMs = given.retryingSince ? SAVE_EVERY_MS.troubled : SAVE_EVERY_MS.calm;
  let dueAt = Math.min(endsAt, Date.now() + everyMs);
  return {
    ...given,
    isDue: () => Date.now() >= dueAt,
    async save(position) {
      await keep(position);
      if (Date.now() >= endsAt) throw new OutOfTime();
      dueAt = Math.min(endsAt, Date.now() + everyMs);
    },
  };
}

/** For a position. */
export function packDigests(list: DigestList): string[] {
  return Array.from({ length: list.length }, (_, i) => toBase64(list.at(i)));
}

export function unpackDigests(packed: readonly string[] = []): DigestList {
  const list = new DigestList();
  for (const digest of packed) list.push(fromBase64(digest));
  return list;
}
