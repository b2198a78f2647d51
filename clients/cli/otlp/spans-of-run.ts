// A run as spans in OpenTelemetry's GenAI conventions. The ids follow from the run, so exporting it twice gives the same trace.
import { sha256Hex } from "../../../shared/base/platform.ts";
import { usageOf } from "../../../shared/calls/call.ts";
import type { Part, Turn } from "../../../shared/calls/dialect.ts";
import { type Fields, TRACE_BRANCH } from "../../../shared/calls/spans/span.ts";
import { formatJson } from "../../../shared/records/format-json.ts";
import type { Json } from "../../../shared/records/json.ts";
import { byConversation } from "../../../shared/runs/read-run.ts";
import type { RunDetail, RunStep } from "../../../shared/runs/shapes.ts";
import { describePart } from "../../../shared/runs/text.ts";
import type { Client } from "../../sdk/client.ts";

const [INTERNAL, CLIENT, STATUS_ERROR] = [1, 3, 2];
const PROVIDERS = new Map([
  ["bedrock", "aws.bedrock"],
  ["gemini", "gcp.gemini"],
  ["vertex", "gcp.vertex_ai"],
]);

export function attributes(values: Record<string, string | number | undefined>): Json[] {
  return Object.entries(values).flatMap(([key, value]): Json[] =>
    value === undefined
      ? []
      : [{ key, value: typeof value === "string" ? { stringValue: value } : { intValue: String(value) } }],
  );
}

function partOf(part: Part): object {
  if (part.kind === "call") return { type: "tool_call", id: part.id, name: part.name, arguments: part.input };
  if (part.kind === "result") return { type: "tool_call_response", id: part.id, response: describePart(part) };
  if (part.kind === "image") return { type: "blob", modality: "image", content: part.base64 };
  return part.kind === "thinking"
    ? { type: "reasoning", content: part.text }
    : { type: "text", content: describePart(part) };
}

function messagesOf(turns: readonly Turn[], more: (turn: Turn) => object = () => ({})): string {
  return formatJson(turns.map((turn) => ({ role: turn.role, parts: turn.parts.map(partOf), ...more(turn) })));
}

async function describe(
  client: Client,
  step: RunStep,
): Promise<{ name: string; kind: number; values: Parameters<typeof attributes>[0] }> {
  const { kind, name, executionId, spent, said, answer } = step;
  if (kind === "span") return { name, kind: INTERNAL, values: {} };
  const sealed = { "threadseal.execution.id": executionId };
  if (kind === "tool") {
    const call = said[0]?.parts[0];
    const asked =
      call?.kind === "call"
        ? { "gen_ai.tool.call.id": call.id, "gen_ai.tool.call.arguments": formatJson(call.input) }
        : {};
    const result = answer.flatMap(({ parts }) => parts.map(describePart)).join("\n");
    const values = {
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": name,
      ...asked,
      "gen_ai.tool.call.result": result,
      ...sealed,
    };
    return { name: `execute_tool ${name}`, kind: INTERNAL, values };
  }
  const [{ prompt }, execution] = await Promise.all([
    client.runs.getCall(String(executionId)),
    client.getExecution(String(executionId)),
  ]);
  const finishOf = ({ role, parts }: Turn) => ({
    finish_reason: role === "error" ? "error" : parts.some((part) => part.kind === "call") ? "tool_call" : "stop",
  });
  // A fork's replayed calls were paid for by the run that it left.
  const usage = spent && !step.replayed ? usageOf(execution) : {};
  const values = {
    "gen_ai.operation.name": "chat",
    "gen_ai.provider.name": PROVIDERS.get(execution.provider) ?? execution.provider,
    "gen_ai.request.model": name,
    "gen_ai.input.messages": messagesOf(prompt),
    "gen_ai.output.messages": messagesOf(answer, finishOf),
    "gen_ai.usage.input_tokens": usage.inputTokens,
    "gen_ai.usage.cache_read.input_tokens": usage.cachedTokens,
    "gen_ai.usage.cache_write.input_tokens": usage.cacheWriteTokens,
    "gen_ai.usage.output_tokens": usage.outputTokens,
    ...sealed,
  };
  return { name: `chat ${name}`, kind: CLIENT, values };
}

/** One at a time, since each repeats its whole conversation. */
export async function* spansOf(client: Client, run: RunDetail): AsyncGenerator<Fields> {
  const isTrace = run.source === "spans";
  const traceId =
    (isTrace && /^[\da-f]{32}/.exec(run.name.slice(TRACE_BRANCH.length))?.[0]) ||
    sha256Hex(`${run.packageId}\n${run.name}\n${run.startedAt}`).slice(0, 32);
  const idOf = (id: string): string =>
    isTrace && /^[\da-f]{16}$/.test(id) ? id : sha256Hex(`${traceId}\n${id}`).slice(0, 16);
  const nanoseconds = (time: string): string => String(BigInt(Math.max(0, Date.parse(time))) * 1_000_000n);
  const span = (
    id: string,
    parent: string | undefined,
    times: [string, string],
    error: string | undefined,
    fields: Fields,
  ): Fields => ({
    traceId,
    spanId: idOf(id),
    ...(parent === undefined ? {} : { parentSpanId: idOf(parent) }),
    startTimeUnixNano: nanoseconds(times[0]),
    endTimeUnixNano: nanoseconds(times[1]),
    ...(error === undefined ? {} : { status: { code: STATUS_ERROR, message: error } }),
    ...fields,
  });
  if (!isTrace) {
    const values = {
      "gen_ai.operation.name": "invoke_workflow",
      "threadseal.run": run.name,
      "threadseal.revision": run.revisionHash,
    };
    const error = run.signal ?? (run.exitCode ? `Exit code ${run.exitCode}` : undefined);
    yield span("run", undefined, [run.startedAt, run.updatedAt], error, {
      name: run.title || run.name,
      kind: INTERNAL,
      attributes: attributes(values),
    });
    for (const [i, { title, steps }] of byConversation(run).slice(0, run.conversations.length).entries()) {
      const times = steps.flatMap(({ startedAt, finishedAt }) => [startedAt, finishedAt]).sort();
      const fields = {
        name: title || "conversation",
        kind: INTERNAL,
        attributes: attributes({ "gen_ai.operation.name": "invoke_agent" }),
      };
      yield span(`conversation ${i}`, "run", [String(times[0]), String(times.at(-1))], undefined, fields);
    }
  }
  for (const step of run.steps) {
    const { name, kind, values } = await describe(client, step);
    const parent = isTrace
      ? step.parentId
      : step.conversation === undefined
        ? "run"
        : `conversation ${step.conversation}`;
    yield span(step.id, parent, [step.startedAt, step.finishedAt], step.error, {
      name,
      kind,
      attributes: attributes(values),
    });
  }
}
