// A trace's spans as happenings. They may have come in any order, so nothing here goes by the chain's.
import { mapBounded } from "../base/async.ts";
import { compareText } from "../base/text.ts";
import { isToolCall, spanOf } from "../calls/call.ts";
import { partsOf } from "../calls/conversation.ts";
import { listOf, textOf, type Value } from "../calls/dialect.ts";
import { at, tryJson } from "../calls/events.ts";
import { ERASED_MARK, joinBody } from "../calls/join-pieces.ts";
import { droppedFrom, errorInSpan, nameOf } from "../calls/spans/kinds.ts";
import { contentOf, messagesIn, toolCallIn } from "../calls/spans/messages.ts";
import { attributesOf, type Fields, plainValue, SPAN_ROLES, timeOf } from "../calls/spans/span.ts";
import type { Bundle } from "../records/artifact.ts";
import type { ExecutionContent } from "../records/execution.ts";
import { canonicalJson, isJsonObject, type Json } from "../records/json.ts";
import { type Link, namedIn } from "./chain.ts";
import { ERASED, type Happening, type ReadCall, toolMessages } from "./messages.ts";
import type { SharedPieces } from "./shared-pieces.ts";
import { oneLine } from "./text.ts";

/** A stored span or list of logs as it was sent, with each long value put together again. */
export async function wholePayload(bundle: Bundle, { lookUp }: Pick<SharedPieces, "lookUp">): Promise<Json> {
  async function fill(value: Json): Promise<Json> {
    if (Array.isArray(value)) return Promise.all(value.map(fill));
    if (!isJsonObject(value)) return value;
    const body = value.text ?? value.json;
    if (!Array.isArray(body))
      return Object.fromEntries(
        await Promise.all(
          Object.entries(value).map(async ([key, inner]) => [
            key,
            key === "key" || typeof inner !== "object" ? inner : await fill(inner),
          ]),
        ),
      );
    const { text } = await joinBody({ body: body as (string | number)[] }, bundle, lookUp);
    return value.text ? { stringValue: text } : (tryJson(text) ?? { [ERASED_MARK]: true });
  }
  return fill(bundle.payload ?? null);
}

export function readSpanCall(call: ExecutionContent, span: Fields | undefined, logs: readonly Fields[]): ReadCall {
  const content = contentOf(span ?? {}, logs);
  const error =
    call.status === "failure" ? oneLine((span && errorInSpan(span, content.attributes)) ?? "Failed", 300) : undefined;
  if (!span) return { prompt: ERASED, answer: ERASED, error };
  if (!isToolCall(call)) return { ...messagesIn(content), error };
  const { id, input = null, output } = toolCallIn(content);
  const read = toolMessages(call.model, input, partsOf(output), id);
  return { ...read, error: error ?? read.error };
}

/** Where two instrumentations wrap one call, the outer span is no call of its own. */
export function withoutWrappers(calls: readonly ExecutionContent[]): ExecutionContent[] {
  const keyOf = (call: ExecutionContent, spanId: string | undefined): string =>
    `${spanId} ${isToolCall(call) ? call.model : ""}`;
  const hasUsage = (call: ExecutionContent): boolean => at(call.parameters, "usage") !== undefined;
  const byKey = new Map(calls.map((call) => [keyOf(call, spanOf(call)?.spanId), call]));
  const doubles = new Set<ExecutionContent>();
  for (const call of calls) {
    const outer = spanOf(call) && byKey.get(keyOf(call, spanOf(call)?.parentSpanId));
    if (outer && outer !== call) doubles.add(hasUsage(outer) && !hasUsage(call) ? call : outer);
  }
  return calls.filter((call) => !doubles.has(call));
}

const LOG_ORDER = ["gen_ai.system.message", "", "gen_ai.choice"];

/** Each span's log records, in the order of their times. One that was sent again counts once. */
async function logsIn(
  links: readonly Link[],
  pieces: SharedPieces,
): Promise<Map<string, { records: Fields[]; sources: string[] }>> {
  const bySpan = new Map<string, { records: Map<string, Fields>; sources: string[] }>();
  for (const source of new Set(namedIn(links, SPAN_ROLES.logs))) {
    const bundle = await pieces.lookUp(source);
    const repeats = new Map<string, number>();
    for (const record of listOf(bundle && (await wholePayload(bundle, pieces))).filter(isJsonObject)) {
      const [spanId, text] = [textOf(record.spanId), canonicalJson(record)];
      const logs = bySpan.get(spanId) ?? { records: new Map<string, Fields>(), sources: [] as string[] };
      repeats.set(text, (repeats.get(text) ?? 0) + 1);
      logs.records.set(`${repeats.get(text)} ${text}`, record);
      logs.sources.push(source);
      bySpan.set(spanId, logs);
    }
  }
  const rank = (record: Fields): number =>
    Math.abs(LOG_ORDER.indexOf(textOf(record.eventName ?? attributesOf(record.attributes)["event.name"])));
  const when = (record: Fields): string => digits(record.timeUnixNano ?? record.observedTimeUnixNano);
  const inOrder = (records: Iterable<Fields>): Fields[] =>
    [...records].sort((a, b) => rank(a) - rank(b) || compareText(when(a), when(b)));
  return new Map(
    [...bySpan].map(([spanId, { records, sources }]) => [spanId, { records: inOrder(records.values()), sources }]),
  );
}

const digits = (nanoseconds: Value): string => textOf(nanoseconds).padStart(20, "0");

/** All that was sent of a span, with its values plain. */
function plainSpan(span: Fields, logs: readonly Fields[]): Json {
  const plain = (value: Json, key = ""): Json => {
    if (key === "attributes") return attributesOf(value);
    if (key === "body") return plainValue(value);
    if (Array.isArray(value)) return value.map((item) => plain(item));
    return isJsonObject(value)
      ? Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, plain(inner, name)]))
      : value;
  };
  return plain(logs.length > 0 ? { ...span, logs: [...logs] } : span);
}

export async function happeningsInTrace(links: readonly Link[], pieces: SharedPieces): Promise<Happening[]> {
  const executions = links.flatMap((link) => link.executions);
  const [counted, logs] = [new Set(withoutWrappers(executions)), await logsIn(links, pieces)];
  const calls = new Map(executions.map((call) => [call.inputArtifacts[0]?.bundleHash, call]));
  const sources = [...new Set([...namedIn(links, SPAN_ROLES.call), ...namedIn(links, SPAN_ROLES.span).sort()])];
  const bundles = await Promise.all(sources.map(pieces.lookUp));
  const spans = await mapBounded(bundles, 16, async (bundle) => (bundle ? wholePayload(bundle, pieces) : undefined));
  const ids = new Set<string>();
  const placed = sources.flatMap((source, i) => {
    const [given, span] = [calls.get(source), isJsonObject(spans[i]) ? spans[i] : undefined];
    const { spanId, parentSpanId } = (given && spanOf(given)) ?? {
      spanId: textOf(span?.spanId),
      parentSpanId: textOf(span?.parentSpanId),
    };
    if (!spanId) return [];
    const [call, isRepeat, own] = [given && counted.has(given) ? given : undefined, ids.has(spanId), logs.get(spanId)];
    ids.add(spanId);
    const [records, error] = [own?.records ?? [], span && errorInSpan(span, attributesOf(span.attributes))];
    const read = call
      ? readSpanCall(call, span, records)
      : { prompt: [], answer: [], error: error && oneLine(error, 300) };
    const step: Happening["step"] = {
      id: isRepeat ? `${spanId}.${source.slice(0, 8)}` : spanId,
      kind: call ? (isToolCall(call) ? "tool" : "model") : "span",
      executionId: call?.executionId,
      parentId: parentSpanId || undefined,
      name: call?.model ?? (span ? nameOf("span", span, {}) : String(given?.model)),
      startedAt: given?.startedAt ?? timeOf(span?.startTimeUnixNano),
      finishedAt: given?.finishedAt ?? timeOf(span?.endTimeUnixNano),
      error: read.error,
      attributes: span ? plainSpan(span, records) : null,
      warning: isRepeat ? "This span was sent again with other content" : span && droppedFrom(span),
    };
    const order = span ? digits(span.startTimeUnixNano) : digits(`${Date.parse(step.startedAt)}000000`);
    return {
      order: `${order} ${step.id}`,
      happening: { step, read, call, sources: [source, ...(own?.sources ?? [])] },
    };
  });
  return placed.sort((a, b) => compareText(a.order, b.order)).map(({ happening }) => happening);
}
