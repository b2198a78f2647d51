// A run as steps in the order in which they began, each in its conversation.
import { mapBounded } from "../base/async.ts";
import { defined } from "../base/errors.ts";
import { compareText } from "../base/text.ts";
import { isToolCall, placementOf } from "../calls/call.ts";
import type { Part, Turn } from "../calls/dialect.ts";
import type { ArtifactLookup } from "../calls/join-pieces.ts";
import type { Chain, Link } from "./chain.ts";
import { isTrace } from "./chain.ts";
import { Conversations, type Placed } from "./conversations.ts";
import type { Happening } from "./messages.ts";
import { readCall } from "./read-call.ts";
import { happeningsInTrace } from "./read-spans.ts";
import type { RunDetail, RunStep } from "./shapes.ts";
import { SharedPieces } from "./shared-pieces.ts";
import { spentOn } from "./spending.ts";
import { marksOf, summarize } from "./summary.ts";
import { errorInResult } from "./text.ts";

type Calls = Link["executions"];

/** Within one millisecond, calls go by their numbers. A step that has none keeps its place in the log. */
function asTheyBegan(logged: Calls): Calls {
  const numberOf = (call: Calls[number]): number => placementOf(call).sequence;
  const calls = logged.toSorted((a, b) => compareText(a.startedAt, b.startedAt));
  const numbered = calls
    .filter((call) => numberOf(call) >= 0)
    .sort((a, b) => compareText(a.startedAt, b.startedAt) || numberOf(a) - numberOf(b));
  let taken = 0;
  return calls.map((call) => (numberOf(call) < 0 ? call : defined(numbered[taken++])));
}

export async function happeningsIn(links: readonly Link[], pieces: SharedPieces): Promise<Happening[]> {
  if (isTrace(links)) return happeningsInTrace(links, pieces);
  const calls = asTheyBegan(links.flatMap(({ executions }) => executions));
  return mapBounded(calls, 32, async (call) => {
    const [{ executionId, provider, model, startedAt, finishedAt }, read] = [call, await readCall(call, pieces)];
    const [kind, isHttp] = [
      isToolCall(call) ? ("tool" as const) : ("model" as const),
      placementOf(call).origin !== undefined,
    ];
    const name = kind === "tool" && isHttp ? `${model} ${provider}` : model;
    return { call, read, step: { id: executionId, kind, executionId, name, startedAt, finishedAt, error: read.error } };
  });
}

export async function readRun(chain: Chain, lookUp: ArtifactLookup): Promise<RunDetail> {
  const [info, { ownCalls }, happenings] = await Promise.all([
    summarize(chain, lookUp),
    marksOf(chain, lookUp),
    happeningsIn(chain.links, new SharedPieces(lookUp)),
  ]);
  const modelCalls = happenings.flatMap(({ call, step }) => (call && step.kind === "model" ? call : []));
  const [spent, own] = [await spentOn(modelCalls), new Set(ownCalls)];
  const [conversations, steps] = [new Conversations(), [] as RunStep[]];
  const stepOf = new Map<Placed, RunStep>();
  const unclaimed: RunStep[] = [];
  for (const { step: bare, read, call } of happenings) {
    const step: RunStep = {
      ...bare,
      said: read.prompt,
      answer: read.answer,
      replayed: call && !own.has(call) ? true : undefined,
    };
    if (step.kind === "tool") unclaimed.push(step);
    if (step.kind === "model") {
      const placed = conversations.add(read);
      Object.assign(step, { conversation: placed.conversation, said: placed.said, spent: spent[stepOf.size] });
      if (placed.previous) steps.push(...toolsBetween(defined(stepOf.get(placed.previous)), step, unclaimed));
      stepOf.set(placed, step);
    }
    steps.push(step);
  }
  return { ...info, conversations: conversations.titles.map((title) => ({ title })), steps };
}

/**
 * Pairs the calls in one answer with their results in the next prompt. A tool that was recorded is given its conversation.
 * One that ran inside the program becomes a step of its own, which takes the result out of `next`.
 */
function toolsBetween(asking: RunStep, next: RunStep, unclaimed: RunStep[]): RunStep[] {
  const calls = asking.answer.flatMap(({ parts }) => parts.filter((part) => part.kind === "call"));
  const [{ conversation, finishedAt: startedAt, parentId, replayed }, told] = [asking, [] as RunStep[]];
  function withoutResults(turn: Turn): Turn[] {
    const taken = new Set<Part>();
    for (const [i, part] of turn.parts.entries()) {
      if (part.kind !== "result") continue;
      const position =
        part.id === undefined ? 0 : calls.findIndex(({ id, name }) => part.id === id || part.id === name);
      const [call] = position < 0 ? [] : calls.splice(position, 1);
      if (!call) continue;
      const error = errorInResult(part, turn.parts.slice(i + 1));
      const isAnswer = ({ said }: RunStep): boolean =>
        said[0]?.parts[0]?.kind === "call" && [undefined, call.id].includes(said[0].parts[0].id);
      const recorded = unclaimed.findIndex(
        (tool) => tool.name === call.name && isAnswer(tool) && tool.finishedAt >= asking.startedAt,
      );
      if (recorded >= 0) {
        for (const tool of unclaimed.splice(recorded, 1))
          Object.assign(tool, { conversation, error: tool.error ?? error });
        continue;
      }
      const parts = turn.parts.slice(i, turn.parts[i + 1]?.kind === "other" ? i + 2 : i + 1);
      for (const each of parts) taken.add(each);
      const [said, answer] = [[{ role: "assistant", parts: [call] }], [{ role: "tool", parts }]];
      const times = { startedAt, finishedAt: defined([startedAt, next.startedAt].sort()[1]) };
      told.push({
        id: `${asking.id}.${told.length}`,
        kind: "tool",
        name: call.name,
        conversation,
        parentId,
        ...times,
        error,
        said,
        answer,
        replayed,
      });
    }
    const parts = turn.parts.filter((part) => !taken.has(part));
    return taken.size === 0 ? [turn] : parts.length > 0 ? [{ ...turn, parts }] : [];
  }
  next.said = next.said.flatMap(withoutResults);
  return told;
}

/** The steps of each conversation together, then those of none. */
export function byConversation({ conversations, steps }: RunDetail): { title: string; steps: RunStep[] }[] {
  const groups = [...conversations.map(({ title }) => title), "Outside any conversation"].map((title) => ({
    title,
    steps: [] as RunStep[],
  }));
  for (const step of steps) groups[step.conversation ?? conversations.length]?.steps.push(step);
  return groups.filter((group) => group.steps.length > 0);
}

/** What a step adds to a transcript. A tool's call is in the answer before it, unless it is in no conversation. */
export function turnsOfStep({ kind, conversation, executionId, said, answer }: RunStep): Turn[] {
  if (kind !== "tool" || conversation === undefined) return [...said, ...answer];
  // What the model was told of a recorded tool is in the next prompt.
  return executionId ? [] : answer;
}

/** Each step after its parent. One whose parent has not come stands at the top. */
export function asTree({ steps }: RunDetail): { step: RunStep; depth: number }[] {
  const [ids, children] = [new Set(steps.map(({ id }) => id)), new Map<string | undefined, RunStep[]>()];
  for (const step of steps) {
    const parent = ids.has(step.parentId ?? "") ? step.parentId : undefined;
    children.get(parent)?.push(step) ?? children.set(parent, [step]);
  }
  const rows = new Map<RunStep, number>();
  // Going on through all the steps takes in those that name each other in a circle.
  for (const top of [...(children.get(undefined) ?? []), ...steps]) {
    const waiting: [RunStep, number][] = [[top, 0]];
    for (let next = waiting.pop(); next; next = waiting.pop()) {
      const [step, depth] = next;
      if (rows.has(step)) continue;
      rows.set(step, depth);
      for (const child of children.get(step.id)?.toReversed() ?? []) waiting.push([child, depth + 1]);
    }
  }
  return [...rows].map(([step, depth]) => ({ step, depth }));
}
