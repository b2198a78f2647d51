// Tells a run's conversations apart. No protocol names them, but a call repeats the one that it continues.
import type { Part, Turn } from "../calls/dialect.ts";
import type { ReadCall } from "./messages.ts";
import { keyOfPart, keyOfTurn, preview } from "./text.ts";

/** A prompt is a path in this tree, one message at each step. */
interface Branching {
  next: Map<number, Branching>;
  /** The calls whose prompts end here. */
  calls: Placed[];
}

export interface Placed {
  conversation: number;
  read: ReadCall;
  /** The call before it in its conversation. */
  previous?: Placed;
  /** What its prompt adds to that call and its answer. */
  said: Turn[];
  isContinued?: boolean;
}

const isInstruction = ({ role }: Turn): boolean => role === "system" || role === "developer";
const textKey = (turns: readonly Turn[]): string => turns.map(keyOfTurn).join("\n");

export class Conversations {
  readonly titles: string[] = [];
  readonly #root: Branching = { next: new Map(), calls: [] };
  readonly #byAnswerId = new Map<string, Placed>();
  readonly #numbers = new Map<string, number>();
  readonly #numbersOfTurns = new WeakMap<Turn, number>();

  /** Calls must come in the order in which they began. */
  add(read: ReadCall): Placed {
    const [instructions, turns] = [
      read.prompt.filter(isInstruction),
      read.prompt.filter((turn) => !isInstruction(turn)),
    ];
    const path = this.#pathOf(turns);
    const kept = this.#byAnswerId.get(read.continues ?? "");
    const { previous, shared } = kept ? { previous: kept, shared: 0 } : this.#continued(path, turns, instructions);
    const isInstructedAlike = previous && textKey(previous.read.prompt.filter(isInstruction)) === textKey(instructions);
    const added = withoutEcho(turns.slice(shared), previous?.read.answer ?? []);
    const placed: Placed = {
      conversation: previous?.conversation ?? this.titles.push(titleOf(instructions, turns)) - 1,
      read,
      previous,
      said: previous ? [...(isInstructedAlike ? [] : instructions), ...added] : read.prompt,
    };
    if (previous) previous.isContinued = true;
    path.at(-1)?.calls.push(placed);
    if (read.answerId) this.#byAnswerId.set(read.answerId, placed);
    return placed;
  }

  #pathOf(turns: readonly Turn[]): Branching[] {
    let node = this.#root;
    return turns.map((turn) => {
      const number = this.#numberOf(turn);
      const next = node.next.get(number) ?? { next: new Map(), calls: [] };
      node.next.set(number, next);
      node = next;
      return node;
    });
  }

  #numberOf(turn: Turn): number {
    let number = this.#numbersOfTurns.get(turn);
    if (number === undefined) {
      const key = keyOfTurn(turn);
      number = this.#numbers.get(key) ?? this.#numbers.size;
      this.#numbers.set(key, number);
      this.#numbersOfTurns.set(turn, number);
    }
    return number;
  }

  /** The longest earlier prompt that this one begins with. The very same prompt continues only a failure, as its retry. */
  #continued(
    path: readonly Branching[],
    turns: readonly Turn[],
    instructions: readonly Turn[],
  ): { previous?: Placed; shared: number } {
    const own = textKey(instructions);
    const isAlike = ({ read }: Placed): boolean => textKey(read.prompt.filter(isInstruction)) === own;
    for (let shared = path.length; shared > 0; shared--) {
      const open = path[shared - 1]?.calls.filter(({ isContinued }) => !isContinued) ?? [];
      const following = turns.slice(shared, shared + 1);
      // After a handoff the instructions change, but the earlier answer still comes next.
      const isEchoed = ({ read }: Placed): boolean => withoutEcho(following, read.answer).length === 0;
      const previous =
        shared === path.length
          ? open.find((each) => each.read.error !== undefined && isAlike(each))
          : (open.find((each) => isAlike(each) && isEchoed(each)) ?? open.find(isAlike) ?? open.find(isEchoed));
      if (previous) return { previous, shared };
    }
    return { shared: 0 };
  }
}

/** Without the leading messages that only repeat an answer. One that the program has changed stays. */
function withoutEcho(turns: readonly Turn[], answer: readonly Turn[]): Turn[] {
  const given = new Set(answer.flatMap(({ parts }) => parts.map(keyOfPart)));
  const isRepeated = (part: Part): boolean => part.kind === "other" || given.has(keyOfPart(part));
  const first = turns.findIndex(({ role, parts }) => role !== "assistant" || !parts.every(isRepeated));
  return first < 0 ? [] : turns.slice(first);
}

function titleOf(instructions: readonly Turn[], turns: readonly Turn[]): string {
  return [preview(instructions, 60), preview(turns.slice(0, 1), 80)].filter(Boolean).join(" · ");
}
