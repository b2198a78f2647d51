import { readFileSync } from "node:fs";
import { context, trace } from "@opentelemetry/api";
import { OTLPTraceExporter as JsonExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { OTLPTraceExporter as ProtobufExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { expect } from "vitest";
import { attributes } from "../../clients/cli/otlp/spans-of-run.ts";
import { pythonEnvironment } from "../../scripts/python/environment.ts";
import { succeed } from "../python/support.ts";
import { listOf } from "./talk.ts";

export const [JSON_TYPE, PROTOBUF] = ["application/json", "application/x-protobuf"];
export const TRACE = "0af7651916cd43dd8448eb211c80319c";

export function fixture(name) {
  const [, signal, extension] = name.split(".");
  return { signal, type: extension === "pb" ? PROTOBUF : JSON_TYPE, bytes: readFileSync(`test/fixtures/otlp/${name}`) };
}

/** Posts bytes, or a value as JSON. A header that is null is left out. */
export async function post(url, body, headers = {}, signal = "traces") {
  const all = { "content-type": JSON_TYPE, "threadseal-package": "p", ...headers };
  const response = await fetch(`${url}/api/v1/otlp/v1/${signal}`, {
    method: "POST",
    headers: Object.entries(all).filter(([, value]) => value !== null),
    body: typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body),
  });
  const bytes = Buffer.from(await response.arrayBuffer());
  return { status: response.status, type: response.headers.get("content-type"), bytes, text: String(bytes) };
}

const spanId = (n) => n.toString(16).padStart(16, "0");

/** The span numbered `n`, which takes the nth second. */
export const span = (n, values = {}, { parent, ...fields } = {}) => ({
  traceId: TRACE,
  spanId: spanId(n),
  parentSpanId: parent && spanId(parent),
  name: `span ${n}`,
  startTimeUnixNano: `${1_790_000_000 + n}000000001`,
  endTimeUnixNano: `${1_790_000_001 + n}000000000`,
  attributes: attributes(values),
  ...fields,
});

const messages = (role, texts) =>
  JSON.stringify(texts.map((content) => ({ role, parts: [{ type: "text", content }] })));

export const chat = (questions, answer = "Yes") => ({
  "gen_ai.operation.name": "chat",
  "gen_ai.provider.name": "openai",
  "gen_ai.request.model": "gpt-4o",
  "gen_ai.input.messages": messages("user", questions),
  "gen_ai.output.messages": messages("assistant", [answer]),
  "gen_ai.usage.input_tokens": 100,
  "gen_ai.usage.output_tokens": 7,
});

export const requestOf = (spans, service = "agent") => ({
  resourceSpans: [{ resource: { attributes: attributes({ "service.name": service }) }, scopeSpans: [{ spans }] }],
});

/** More than one commit holds. */
const CALLS = 120;

async function fromNode(Exporter, url, token, packageId, compression) {
  const headers = { authorization: `Bearer ${token}`, "threadseal-package": packageId };
  const exporter = new Exporter({ url: `${url}/api/v1/otlp/v1/traces`, headers, compression, timeoutMillis: 120_000 });
  const provider = new BasicTracerProvider({
    forceFlushTimeoutMillis: 120_000,
    spanProcessors: [new BatchSpanProcessor(exporter, { exportTimeoutMillis: 120_000 })],
  });
  const tracer = provider.getTracer("test");
  const root = tracer.startSpan("agent");
  for (let n = 0; n < CALLS; n++)
    tracer.startSpan("chat", { attributes: chat([`Bodø ${n}?`]) }, trace.setSpan(context.active(), root)).end();
  root.end();
  await provider.shutdown();
}

const PYTHON = `
import json, sys
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(timeout=120)))
tracer = provider.get_tracer("test")
with tracer.start_as_current_span("agent"):
    for n in range(${CALLS}):
        tracer.start_span("chat", attributes=json.loads(sys.argv[1].replace("#", str(n)))).end()
provider.shutdown()
`;

/** Sends a trace from each of OpenTelemetry's own exporters, and expects each as a run. */
export async function expectRealExporters(client, url, token) {
  await fromNode(JsonExporter, url, token, "otel/json", "none");
  await fromNode(ProtobufExporter, url, token, "otel/protobuf", "gzip");
  await succeed(await pythonEnvironment(), ["-c", PYTHON, JSON.stringify(chat(["Bodø #?"]))], {
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: `${url}/api/v1/otlp`,
      OTEL_EXPORTER_OTLP_HEADERS: `authorization=Bearer%20${token}`,
      OTEL_SERVICE_NAME: "otel/python",
    },
  });
  for (const packageId of ["otel/json", "otel/protobuf", "otel/python"]) {
    expect(await listOf(client.runs.list({ packageId })), packageId).toMatchObject([
      { title: "agent", finished: true, calls: CALLS, inputTokens: 100 * CALLS, outputTokens: 7 * CALLS },
    ]);
    expect(await listOf(client.runs.search("BODØ 77?", { packageId }))).toHaveLength(1);
  }
}
