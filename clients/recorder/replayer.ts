// Answers calls from a recorded run.
import { once } from "../../shared/base/async.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { isStep, placementOf, storedRequest, storedResponse } from "../../shared/calls/call.ts";
import { at } from "../../shared/calls/events.ts";
import { bytesOfBody, joinBody } from "../../shared/calls/join-pieces.ts";
import { lastMessageOf } from "../../shared/calls/messages.ts";
import type { RawRequest, RawResponse } from "../../shared/capture/exchange.ts";
import { Redactor } from "../../shared/capture/redactor.ts";
import { DiffBudget, type Difference, diffJson } from "../../shared/records/diff.ts";
import type { ExecutionContent } from "../../shared/records/execution.ts";
import { validate } from "../../shared/records/fields.ts";
import { canonicalJson, type Json } from "../../shared/records/json.ts";
import { contentOf, fitsRedacted, hashOf } from "./call-content.ts";
import { comparing, flagsToMatch, type Looseness } from "./looseness.ts";
import type { RecordedRun } from "./recorded-run.ts";
import { ToolResults } from "./tool-results.ts";

/** With this many, the nearest call is sought only among those that were due soonest. */
const MOST_COMPARED = 1000;

/** What tells identical calls apart. */
export type CallSource = Pick<RawRequest, "origin" | "task">;

export function nameOf({ provider, model, executionId }: ExecutionContent): string {
  return `${provider} ${model} (${executionId.slice(0, 8)})`;
}

export class Replayer {
  readonly run: RecordedRun;
  readonly toolResults = new ToolResults();
  readonly #looseness: Looseness;
  readonly #compared: (content: Json) => Json;
  /** Not yet asked for, in the order that they began. */
  readonly #due: Set<ExecutionContent>;
  /** Calls that began while a step was under way, with those steps. Replaying one may leave its calls out. */
  readonly #madeDuring = new Map<ExecutionContent, ExecutionContent[]>();
  /** The execution's own hash needs no artifact, so a call matches even when a piece of its prompt is erased. */
  readonly #byHash = new Map<string, ExecutionContent[]>();
  readonly #byComparedHash = once(async () => {
    const byHash = new Map<string, ExecutionContent[]>();
    for (const call of this.#inOrder) append(byHash, hashOf(this.#compared(await this.#contentOf(call))), call);
    return byHash;
  });
  readonly #redactor = new Redactor();
  readonly #inOrder: ExecutionContent[];
  #turn: Promise<unknown> = Promise.resolve();

  constructor(run: RecordedRun, looseness: Looseness = {}) {
    this.run = run;
    this.#looseness = looseness;
    this.#compared = comparing(looseness);
    const placed = run.calls.map((call) => ({ call, ...placementOf(call) })).sort((a, b) => a.sequence - b.sequence);
    this.#inOrder = placed.map(({ call }) => call);
    this.#due = new Set(this.#inOrder);
    let open: typeof placed = [];
    for (const each of placed) {
      append(this.#byHash, each.call.promptHash, each.call);
      open = open.filter(({ until = 0 }) => until > each.sequence);
      if (!isStep(each.call)) for (const outer of open) append(this.#madeDuring, each.call, outer.call);
      open.push(each);
    }
  }

  /** Those that never came, and that no replayed step accounts for. */
  get missed(): ExecutionContent[] {
    return [...this.#due].filter((call) => !this.#madeDuring.get(call)?.some((outer) => !this.#due.has(outer)));
  }

  /** How many never came because the step that made them was replayed. */
  get spared(): number {
    return this.#due.size - this.missed.length;
  }

  /** Resolves once the calls that have come so far are matched. */
  settled(): Promise<unknown> {
    return this.#turn;
  }

  /** The revision up to which the whole run has been replayed, and the calls after it that have been too. */
  forkPoint(): { parent: string | null; later: ExecutionContent[] } {
    const { calls } = this.run;
    const firstDue = this.#due.size > 0 ? calls.findIndex((call) => this.#due.has(call)) : calls.length;
    return {
      parent: calls[firstDue - 1]?.revisionHash ?? null,
      later: calls.slice(firstDue).filter((call) => !this.#due.has(call)),
    };
  }

  /** Takes the first recorded call with this content, or throws `ERR_REPLAY_DIVERGED`. Calls are served as they came. */
  match(content: Json, from: CallSource = {}): Promise<ExecutionContent> {
    const result = this.#turn.then(async () => {
      const call = await this.#find(content, from);
      this.#due.delete(call);
      const { ignoreToolResults } = this.#looseness;
      this.toolResults.add(content, ignoreToolResults ? await this.#contentOf(call) : undefined);
      return call;
    });
    this.#turn = result.catch(() => {});
    return result;
  }

  /** A recorded call in the words of its last message. */
  async describe(call: ExecutionContent): Promise<string> {
    const content = await this.#contentOf(call);
    const route = isStep(call) ? undefined : `${at(content, "method")} ${at(content, "path")}`;
    return lastMessageOf(at(content, "body")) || route || canonicalJson(at(content, "arguments") ?? content);
  }

  async response(call: ExecutionContent): Promise<RawResponse> {
    const bundle = await this.run.artifact(String(call.outputArtifacts[0]?.bundleHash));
    const stored = bundle && validate(storedResponse, bundle.payload, `The answer of ${nameOf(call)}`);
    const body = stored && (await joinBody(stored, bundle, this.run.artifact));
    if (!stored || !body || body.erased.length > 0) throw erasedAnswer(call);
    if (stored.withheld)
      throw new ThreadsealError(
        "ERR_REPLAY_DIVERGED",
        `The answer of ${nameOf(call)} could not be decoded for redaction, and so was not stored`,
      );
    return { ...stored, body: bytesOfBody(body.text, stored) };
  }

  async output(call: ExecutionContent): Promise<Json> {
    const bundle = await this.run.artifact(String(call.outputArtifacts[0]?.bundleHash));
    if (!bundle) throw erasedAnswer(call);
    // A copy, since identical steps share one artifact and the program may change what it gets.
    return structuredClone(bundle.payload ?? null);
  }

  /** How the run was redacted, as its start or else its first call says. */
  async redactions(): Promise<string[]> {
    const first = this.run.calls.find((call) => !isStep(call));
    const bundle = first && (await this.run.artifact(String(first.inputArtifacts[0]?.bundleHash)));
    return storedRequest.safeParse(bundle?.payload).data?.redacted ?? this.run.start?.redacted ?? [];
  }

  async #find(content: Json, { origin, task }: CallSource): Promise<ExecutionContent> {
    const lookUps = [
      async () => this.#byHash.get(hashOf(content)),
      async () => (await this.#byComparedHash()).get(hashOf(this.#compared(content))),
    ];
    const alike: ExecutionContent[] = [];
    // A field that is ignored may hold a recorded value by chance, as a counter does, and must not decide the order.
    for (const lookUp of this.#looseness.ignore?.length ? lookUps.toReversed() : lookUps) {
      const found = (await lookUp()) ?? [];
      const due = found.filter((call) => this.#due.has(call));
      const here = preferring(due, (call) => placementOf(call).origin === origin);
      const best = preferring(here, (call) => task !== undefined && placementOf(call).task === task);
      const call = best.find((each) => !this.#madeDuring.has(each)) ?? best[0];
      if (call) return call;
      alike.push(...found.slice(0, 1));
    }
    return this.#search(this.#compared(content), alike[0]);
  }

  async #contentOf(call: ExecutionContent): Promise<Json> {
    const bundle = await this.run.artifact(String(call.inputArtifacts[0]?.bundleHash));
    if (!bundle || isStep(call)) return bundle?.payload ?? "erased";
    const stored = validate(storedRequest, bundle.payload, `The request of ${nameOf(call)}`);
    const { text } = await joinBody(stored, bundle, this.run.artifact);
    // An earlier release may have kept a credential or a coding that is now taken out of the live call.
    return contentOf(this.#redactor.request({ ...stored, body: bytesOfBody(text, stored) }));
  }

  /** A call that differs only where the record is redacted is that call. Otherwise the run has diverged. */
  async #search(content: Json, repeated: ExecutionContent | undefined): Promise<ExecutionContent> {
    let nearest: { call: ExecutionContent; recorded: Json; differences: Difference[]; distance: number } | undefined;
    for (const call of (this.#due.size > 0 ? [...this.#due] : this.run.calls.toReversed()).slice(0, MOST_COMPARED)) {
      const recorded = this.#compared(await this.#contentOf(call));
      if (this.#due.has(call) && fitsRedacted(recorded, content)) return call;
      const differences = diffJson(recorded, content, "", new DiffBudget());
      const distance = differences.reduce((sum, difference) => sum + weightOf(difference), 0);
      if (!nearest || distance < nearest.distance) nearest = { call, recorded, differences, distance };
    }
    const diverged = (message: string, details: Record<string, unknown>): Error =>
      new ThreadsealError("ERR_REPLAY_DIVERGED", `The program made ${message}`, { details });
    if (repeated) {
      const { executionId } = repeated;
      throw diverged(`the call ${nameOf(repeated)} more often than the record has it`, {
        executionId,
        differences: [],
      });
    }
    if (!nearest) throw diverged("a call, and the record has none", { differences: [] });
    const { call, recorded, differences } = nearest;
    const flags = this.#due.has(call) ? flagsToMatch(recorded, content, differences) : undefined;
    const details = { executionId: call.executionId, differences, flags };
    throw diverged(`a call that the record does not have; the nearest is ${nameOf(call)}`, details);
  }
}

function preferring<Item>(items: Item[], isBetter: (item: Item) => boolean): Item[] {
  const better = items.filter(isBetter);
  return better.length > 0 ? better : items;
}

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** Each field counts for one, and for less if its two values begin and end alike. Another route counts for much more. */
function weightOf({ path, before, after }: Difference): number {
  if (/^(?:upstream|method|path|name)$/.test(path)) return 100;
  const [a, b] = [canonicalJson(before ?? null), canonicalJson(after ?? null)];
  let [start, end] = [0, 0];
  while (start < a.length && a[start] === b[start]) start++;
  while (start + end < Math.min(a.length, b.length) && a.at(-1 - end) === b.at(-1 - end)) end++;
  return 1 - (start + end) / (2 * Math.max(a.length, b.length));
}

function erasedAnswer(call: ExecutionContent): ThreadsealError {
  return new ThreadsealError(
    "ERR_ARTIFACT_ERASED",
    `The answer of ${nameOf(call)} was erased, so it cannot be replayed`,
  );
}
