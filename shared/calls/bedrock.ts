// Bedrock's Converse API, and the counts that it adds to any model's own body.
import type { Dialect, Usage } from "./dialect.ts";
import { asWhole, callOf, lastCount, restOf, resultOf, sum, withRest } from "./dialect.ts";
import { at } from "./events.ts";

/** Bedrock's input tokens, like Anthropic's, leave out those of a cache. */
function usageOf(
  count: (name: "input" | "output" | "cacheReadInput" | "cacheWriteInput") => number | undefined,
): Usage | undefined {
  const [cachedTokens, cacheWriteTokens, outputTokens] = [
    count("cacheReadInput"),
    count("cacheWriteInput"),
    count("output"),
  ];
  const inputTokens = sum(count("input"), cachedTokens, cacheWriteTokens);
  return (inputTokens ?? outputTokens) === undefined
    ? undefined
    : { inputTokens, cachedTokens, cacheWriteTokens, outputTokens };
}

export function usageInHeaders(headers: Record<string, string>): Usage | undefined {
  return usageOf((name) => {
    const stated =
      headers[`x-amzn-bedrock-${name.replace(/[A-Z]/g, (first) => `-${first.toLowerCase()}`)}-token-count`];
    return stated && /^\d{1,15}$/.test(stated) ? Number(stated) : undefined;
  });
}

export const bedrock: Dialect = {
  partsIn(block, partsOf) {
    const [call, result] = [at(block, "toolUse"), at(block, "toolResult")];
    if (call) return [callOf(at(call, "name"), at(call, "input"), at(call, "toolUseId"))];
    if (result) {
      const read = at(result, "status") === "success" ? ["content", "status"] : ["content"];
      return withRest(resultOf(partsOf(at(result, "content")), at(result, "toolUseId")), result, ...read);
    }
    const [text, base64] = [
      at(block, "reasoningContent", "reasoningText", "text"),
      at(block, "image", "source", "bytes"),
    ];
    if (typeof text === "string") return [{ kind: "thinking", text }];
    if (typeof base64 === "string") return [{ kind: "image", base64 }];
    const value = at(block, "json");
    return value === undefined ? undefined : withRest({ kind: "other", value }, block, "json");
  },

  wholeAnswerIn(event) {
    const message = at(event, "output", "message");
    return message === undefined ? undefined : [message];
  },

  deltasIn(given) {
    // Through InvokeModel, Nova sends these same events under their names.
    const event = at(given, "contentBlockDelta") ?? at(given, "contentBlockStart") ?? given;
    if (at(event, "contentBlockIndex") === undefined) return undefined;
    const [block, start, delta] = [String(at(event, "contentBlockIndex")), at(event, "start"), at(event, "delta")];
    const [id, name] = [at(start, "toolUse", "toolUseId"), at(start, "toolUse", "name")];
    return [
      { block, kind: "thinking", text: at(delta, "reasoningContent", "text") },
      { block, kind: "text", text: at(delta, "text") },
      { block, kind: "call", id, name, text: at(delta, "toolUse", "input") },
      ...asWhole([...restOf(start, "toolUse"), ...restOf(delta, "text", "toolUse", "reasoningContent")]),
    ];
  },

  usageIn(events) {
    const stated = events.flatMap((event) => [at(event, "usage"), at(event, "amazon-bedrock-invocationMetrics")]);
    return usageOf((name) => lastCount(stated, `${name}Tokens`) ?? lastCount(stated, `${name}TokenCount`));
  },
};
