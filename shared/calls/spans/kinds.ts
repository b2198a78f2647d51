// Which spans are model or tool calls, and what they used, in each emitter's words.
import { listOf, sum, textOf, type Usage } from "../dialect.ts";
import { at } from "../events.ts";
import { attributesOf, type Fields, firstIn } from "./span.ts";

export type SpanKind = "model" | "tool" | "span";

/** The first that a span has decides. An agent's span repeats its calls' tokens, and so must not pass for one. */
const KINDS: [attribute: string, model: RegExp, tool: RegExp][] = [
  [
    "gen_ai.operation.name",
    /^(?:chat|generate_content|text_completion|embeddings?|completions?|responses?)$/i,
    /^execute_tool$/,
  ],
  ["ai.operationId", /\.do(?:Generate|Stream|Embed|Rerank)$/, /^ai\.toolCall$/],
  ["openinference.span.kind", /^(?:LLM|EMBEDDING)$/i, /^TOOL$/i],
  ["llm.request.type", /./, /^$/],
  ["traceloop.span.kind", /^llm$/, /^tool$/],
  ["gen_ai.agent.name", /^$/, /^$/],
  ["gen_ai.request.model", /./, /^$/],
];

export function kindOf(attributes: Fields): SpanKind {
  for (const [name, model, tool] of KINDS) {
    const value = textOf(at(attributes, name));
    if (value) return model.test(value) ? "model" : tool.test(value) ? "tool" : "span";
  }
  return "span";
}

export function nameOf(kind: SpanKind, span: Fields, attributes: Fields): string {
  const named =
    kind === "model"
      ? firstIn(
          attributes,
          "gen_ai.request.model",
          "ai.model.id",
          "llm.model_name",
          "embedding.model_name",
          "gen_ai.response.model",
        )
      : kind === "tool" &&
        firstIn(attributes, "gen_ai.tool.name", "ai.toolCall.name", "tool.name", "traceloop.entity.name");
  return textOf(named || span.name);
}

export function providerIn(attributes: Fields): string {
  const named = textOf(
    firstIn(attributes, "gen_ai.provider.name", "gen_ai.system", "ai.model.provider", "llm.provider", "llm.system"),
  ).toLowerCase();
  if (/bedrock/.test(named)) return "bedrock";
  return /gemini|vertex|^g(?:oogle|cp)/.test(named) ? "gemini" : named.replace(/\..*/s, "");
}

export function usageInSpan(attributes: Fields): Usage | undefined {
  const count = (...names: string[]): number | undefined =>
    names
      .map((name) => at(attributes, name))
      .map((value) => (/^\d{1,15}$/.test(String(value)) ? Number(value) : undefined))
      .find((value) => value !== undefined);
  const own = (...names: string[]): string[] => names.map((name) => `gen_ai.usage.${name}`);
  const stated = count(
    ...own("input_tokens", "prompt_tokens"),
    "llm.token_count.prompt",
    "ai.usage.inputTokens",
    "ai.usage.promptTokens",
    "ai.usage.tokens",
  );
  const outputTokens = count(
    ...own("output_tokens", "completion_tokens"),
    "llm.token_count.completion",
    "ai.usage.outputTokens",
    "ai.usage.completionTokens",
  );
  const cachedTokens =
    count(
      ...own("cache_read.input_tokens", "cache_read_input_tokens", "input_tokens.cached", "details.cache_read_tokens"),
      "llm.token_count.prompt_details.cache_read",
      "ai.usage.inputTokenDetails.cacheReadTokens",
      "ai.usage.cachedInputTokens",
    ) || undefined;
  const cacheWriteTokens =
    count(
      ...own(
        "cache_write.input_tokens",
        "cache_creation.input_tokens",
        "cache_write_input_tokens",
        "cache_creation_input_tokens",
      ),
      "llm.token_count.prompt_details.cache_write",
      "ai.usage.inputTokenDetails.cacheWriteTokens",
    ) || undefined;
  // The conventions count the cache in, but some emitters pass on Anthropic's and Bedrock's own figure, which does not.
  const inCache = sum(cachedTokens, cacheWriteTokens) ?? 0;
  const inputTokens = stated !== undefined && stated < inCache ? stated + inCache : stated;
  return (inputTokens ?? outputTokens) === undefined
    ? undefined
    : { inputTokens, cachedTokens, cacheWriteTokens, outputTokens };
}

const STATUS_ERROR = 2;

export function errorInSpan(span: Fields, attributes: Fields): string | undefined {
  if (
    at(span, "status", "code") !== STATUS_ERROR &&
    attributes["gen_ai.tool.status"] !== "error" &&
    !attributes["error.type"]
  )
    return undefined;
  const exception = listOf(span.events).findLast((event) => at(event, "name") === "exception");
  return (
    textOf(
      at(span, "status", "message") ||
        attributesOf(at(exception, "attributes"))["exception.message"] ||
        attributes["error.type"],
    ) || "Failed"
  );
}

/** What the sender left out to stay within its own limits. */
export function droppedFrom(span: Fields): string | undefined {
  const inEvents = listOf(span.events).reduce<number>(
    (total, event) => total + Number(at(event, "droppedAttributesCount") ?? 0),
    0,
  );
  const counts = {
    attribute: Number(span.droppedAttributesCount ?? 0) + inEvents,
    event: Number(span.droppedEventsCount ?? 0),
    link: Number(span.droppedLinksCount ?? 0),
  };
  const lost = Object.entries(counts).flatMap(([noun, count]) =>
    count > 0 ? `${count} ${noun}${count === 1 ? "" : "s"}` : [],
  );
  return lost.length > 0 ? `The sender dropped ${lost.join(" and ")}` : undefined;
}
