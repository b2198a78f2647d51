// Turns a span, or a span's log records, into artifacts and an execution. The result depends on nothing else that came
// with it, so that sending it again in any batch gives the same records.
import { sha256Hex } from "../base/platform.ts";
import { listOf, textOf, type Value } from "../calls/dialect.ts";
import { at } from "../calls/events.ts";
import { errorInSpan, kindOf, nameOf, providerIn, usageInSpan } from "../calls/spans/kinds.ts";
import { attributesOf, type Fields, LOGS_SCHEMA, SPAN_SCHEMA, timeOf } from "../calls/spans/span.ts";
import { type EncodedArtifact, encodeArtifact } from "../records/artifact.ts";
import type { ExecutionInput } from "../records/execution.ts";
import type { Reference } from "../records/fields.ts";
import { canonicalJson, isJsonObject, type Json } from "../records/json.ts";
import { type CutBody, Pieces, SHORTEST_PIECE } from "./pieces.ts";
import { Redactor } from "./redactor.ts";

export interface SpanRecord {
  artifact: EncodedArtifact;
  /** Each after those that it names. */
  pieces: EncodedArtifact[];
  /** When it ended. */
  time: string;
  isRoot?: boolean;
  execution?: Omit<ExecutionInput, "packageId" | "revisionHash" | "parameters"> & { parameters: Json };
}

/** A span's flag for a parent in another process, which may never send its own. */
const PARENT_IS_REMOTE = 0x200;

function redacted(value: Json, redactor: Redactor, key = ""): Json {
  if (typeof value === "string") return /^(?:name|message)$/.test(key) ? redactor.text(value) : value;
  if (Array.isArray(value)) return value.map((item) => redacted(item, redactor, key));
  if (!isJsonObject(value)) return value;
  if (typeof value.stringValue === "string") return { stringValue: redactor.attribute(key, value.stringValue) };
  if (key === "process.command_args" && value.arrayValue) {
    const words = listOf(at(value, "arrayValue", "values")).map((word) => textOf(at(word, "stringValue")));
    return { arrayValue: { values: redactor.command(words).map((stringValue) => ({ stringValue })) } };
  }
  // A value goes by its attribute's key, through any lists, and by both keys inside a map.
  const inner = (name: string): string =>
    typeof value.key === "string"
      ? key === "attributes"
        ? value.key
        : `${key}.${value.key}`
      : /Value$|^values$/.test(name)
        ? key
        : name;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [
      name,
      name === "key" ? member : redacted(member, redactor, inner(name)),
    ]),
  );
}

export function withoutCredentials<Sent extends Json>(sent: Sent): Sent {
  const redactor = new Redactor([], [], {});
  const once = redacted(sent, redactor);
  // A credential may also stand before the place that gives it away.
  return (redactor.counts.credentials ? redacted(once, redactor) : once) as Sent;
}

/** Stores long values as pieces, so that a conversation which each span repeats is stored once. */
class Cutter {
  readonly pieces: EncodedArtifact[] = [];
  readonly references: Reference[] = [];
  readonly #cutting: Pieces;

  constructor(packageId: string) {
    this.#cutting = new Pieces(packageId);
  }

  /** `source` is the JSON of the resource and the scope. */
  record({ events, ...fields }: Fields, source: string): Fields {
    const cut = this.#withValues(
      events ? { ...fields, events: listOf(events).map((event) => this.#withValues(event as Fields)) } : fields,
    );
    return { ...cut, source: { json: this.#body(this.#cutting.cutWhole(source)) } };
  }

  #withValues(fields: Fields): Fields {
    const { attributes, body } = fields;
    const cutPair = (pair: Json): Json =>
      at(pair, "value") ? { ...(pair as Fields), value: this.#value(at(pair, "value")) } : pair;
    return {
      ...fields,
      ...(attributes ? { attributes: listOf(attributes).map(cutPair) } : {}),
      ...(body ? { body: this.#value(body) } : {}),
    };
  }

  #value(value: Value): Json {
    const [text, list] = [at(value, "stringValue"), at(value, "arrayValue", "values")];
    const whole =
      typeof text === "string" ? text : list || at(value, "kvlistValue") ? canonicalJson(list ?? value) : "";
    if (whole.length < SHORTEST_PIECE) return value ?? null;
    if (typeof text === "string") return { text: this.#body(this.#cutting.cutValue(text)) };
    return {
      json: list
        ? ['{"arrayValue":{"values":', ...this.#body(this.#cutting.cutValue(whole)), "}}"]
        : this.#body(this.#cutting.cutWhole(whole)),
    };
  }

  #body({ body, references, fresh }: CutBody): (string | number)[] {
    const offset = this.references.length;
    for (const reference of references) this.references.push(reference);
    for (const piece of fresh) this.pieces.push(piece);
    return body.map((part) => (typeof part === "number" ? part + offset : part));
  }
}

/** An execution cannot be erased, so it takes only what is plainly a name. */
const asName = (text: string, otherwise: string): string =>
  /^[\w./:@ -]{1,200}$/.test(text) && !/\S@\S+\.[a-z]/i.test(text) ? text : otherwise;

export function encodeSpan(packageId: string, sent: Fields, source: string): SpanRecord {
  const [span, cutter] = [withoutCredentials(sent), new Cutter(packageId)];
  const payload = cutter.record(span, source);
  const artifact = encodeArtifact({
    schema: SPAN_SCHEMA,
    identity: { packageId },
    payload,
    references: cutter.references,
  });
  const [attributes, { traceId, spanId, parentSpanId }] = [attributesOf(span.attributes), span];
  const [kind, time] = [kindOf(attributes), timeOf(span.endTimeUnixNano ?? span.startTimeUnixNano)];
  const record = {
    artifact,
    pieces: cutter.pieces,
    time,
    isRoot: !/[^0]/.test(textOf(parentSpanId)) || (Number(span.flags) & PARENT_IS_REMOTE) > 0,
  };
  if (kind === "span") return record;
  const host = textOf(attributes["server.address"]);
  const call =
    kind === "tool" ? { tool: true } : /^[\w.-]{1,200}$/.test(host) ? { origin: `https://${host}` } : undefined;
  return {
    ...record,
    execution: {
      provider: kind === "tool" ? "tool" : asName(providerIn(attributes), "unknown"),
      model: asName(nameOf(kind, span, attributes), "unknown"),
      promptHash: sha256Hex(artifact.id),
      parameters: {
        otel: { traceId, spanId, parentSpanId },
        call,
        usage: kind === "model" ? usageInSpan(attributes) : undefined,
      } as unknown as Json,
      inputArtifacts: [{ bundleHash: artifact.id, role: "span" }],
      outputArtifacts: [],
      status: errorInSpan(span, attributes) === undefined ? "success" : "failure",
      startedAt: timeOf(span.startTimeUnixNano),
      finishedAt: time,
    },
  };
}

export function encodeLogs(packageId: string, sent: readonly { record: Fields; source: string }[]): SpanRecord {
  const cutter = new Cutter(packageId);
  const payload = sent.map(({ record, source }) => cutter.record(withoutCredentials(record), source));
  const artifact = encodeArtifact({
    schema: LOGS_SCHEMA,
    identity: { packageId },
    payload,
    references: cutter.references,
  });
  const time = sent
    .map(({ record }) => timeOf(record.timeUnixNano ?? record.observedTimeUnixNano))
    .sort()
    .at(-1);
  return { artifact, pieces: cutter.pieces, time: String(time) };
}
