// Two runs, or two calls, from where their messages first differ.
import type { Turn } from "../calls/dialect.ts";
import { DiffBudget, diffJson } from "../records/diff.ts";
import type { ExecutionContent } from "../records/execution.ts";
import { isJsonObject, type Json } from "../records/json.ts";
import { byConversation, turnsOfStep } from "./read-run.ts";
import type { CallMessages, MessageDiff, RunDetail } from "./shapes.ts";
import { keyOfTurn } from "./text.ts";

interface Transcript {
  title: string;
  settings: Json;
  turns: Turn[];
  keys: string[];
}

function transcript(title: string, settings: Json, turns: Turn[]): Transcript {
  return { title, settings, turns, keys: turns.map(keyOfTurn) };
}

function sharedBy(a: Transcript, b: Transcript): number {
  let shared = 0;
  while (shared < a.keys.length && a.keys[shared] === b.keys[shared]) shared++;
  return shared;
}

function diffOf(pairs: readonly [Transcript | undefined, Transcript | undefined][]): MessageDiff {
  const conversations = pairs
    .map(([a, b]) => {
      const shared = a && b ? sharedBy(a, b) : 0;
      return {
        title: (a ?? b)?.title ?? "",
        settings: a && b ? diffJson(a.settings, b.settings, "", new DiffBudget()) : [],
        shared,
        before: a?.turns.slice(shared) ?? [],
        after: b?.turns.slice(shared) ?? [],
      };
    })
    .filter(({ settings, before, after }) => settings.length + before.length + after.length > 0);
  return { same: conversations.length === 0, conversations };
}

function transcriptsOf(run: RunDetail): Transcript[] {
  return byConversation({ ...run, steps: run.steps.filter(({ kind }) => kind !== "span") }).map(({ title, steps }) => {
    const models = new Set(steps.flatMap(({ kind, name }) => (kind === "model" ? name : [])));
    return transcript(title, { model: [...models].join(", ") }, steps.flatMap(turnsOfStep));
  });
}

/** Conversations that ran side by side may begin in another order, so each is paired with the one most like it. */
export function compareRuns(from: RunDetail, to: RunDetail): MessageDiff {
  const [befores, unpaired] = [transcriptsOf(from), new Set(transcriptsOf(to))];
  const partners = new Map<Transcript, Transcript>();
  const likeness = (a: Transcript, b: Transcript): number =>
    sharedBy(a, b) + a.keys.slice(0, 4).filter((key, i) => key === b.keys[i]).length;
  const rounds: ((a: Transcript, b: Transcript) => number)[] = [
    (a, b) => (a.title === b.title ? 1 + likeness(a, b) : 0),
    (a, b) => 1 + likeness(a, b),
  ];
  for (const score of rounds) {
    for (const before of befores.filter((each) => !partners.has(each))) {
      let [best, most]: [Transcript | undefined, number] = [undefined, 0];
      for (const after of unpaired) if (score(before, after) > most) [best, most] = [after, score(before, after)];
      if (best && unpaired.delete(best)) partners.set(before, best);
    }
  }
  return diffOf([
    ...befores.map((before): [Transcript, Transcript | undefined] => [before, partners.get(before)]),
    ...[...unpaired].map((after): [undefined, Transcript] => [undefined, after]),
  ]);
}

export function compareCalls(
  ...calls: [ExecutionContent & CallMessages, ExecutionContent & CallMessages]
): MessageDiff {
  const [from, to] = calls.map(({ provider, model, status, parameters, prompt, answer }) => {
    // These say where a call stood in its run and what it used, not what was asked.
    const { call, step, otel, usage, ...settings } = isJsonObject(parameters) ? parameters : { parameters };
    return transcript(model, { ...settings, provider, model, status }, [...prompt, ...answer]);
  });
  return diffOf([[from, to]]);
}
