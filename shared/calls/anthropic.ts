// Anthropic's Messages API, also as Bedrock and Vertex carry it.
import type { Dialect } from "./dialect.ts";
import { asWhole, callOf, lastCount, listOf, restOf, resultOf, sum, textOf, withRest } from "./dialect.ts";
import { at } from "./events.ts";

const CALL = /^(?:server_|mcp_)?tool_use$/;

export const anthropic: Dialect = {
  partsIn(block, partsOf) {
    const type = textOf(at(block, "type"));
    if (CALL.test(type))
      return withRest(callOf(at(block, "name"), at(block, "input"), at(block, "id")), block, "name", "input");
    if (/(?:^|_)tool_result$/.test(type))
      return withRest(resultOf(partsOf(at(block, "content")), at(block, "tool_use_id")), block, "content");
    if (typeof at(block, "thinking") === "string") return [{ kind: "thinking", text: textOf(at(block, "thinking")) }];
    const base64 = type === "image" && at(block, "source", "data");
    return typeof base64 === "string" ? [{ kind: "image", base64 }] : undefined;
  },

  wholeAnswerIn: (event) =>
    at(event, "type") === "message" ? [{ role: "assistant", content: at(event, "content") ?? null }] : undefined,

  deltasIn(event) {
    if (at(event, "index") === undefined) return undefined;
    const [block, start, delta] = [String(at(event, "index")), at(event, "content_block"), at(event, "delta")];
    const type = textOf(at(start, "type"));
    if (CALL.test(type)) return [{ block, kind: "call", id: at(start, "id"), name: at(start, "name") }];
    if (start && type !== "text" && type !== "thinking") return asWhole([start]);
    return [
      { block, kind: "thinking", text: at(start ?? delta, "thinking") },
      { block, kind: "text", text: at(start ?? delta, "text") },
      { block, kind: "call", text: at(delta, "partial_json") },
      ...asWhole(restOf(start ?? delta, "thinking", "text", "partial_json")),
    ];
  },

  usageIn(events) {
    const own = events.filter((event) => /^message(?:_start|_delta)?$/.test(textOf(at(event, "type"))));
    const stated = own.map((event) => at(event, "message", "usage") ?? at(event, "usage"));
    // Summarising a long conversation is billed too, but is left out of the totals.
    const iterations = listOf(stated.map((each) => at(each, "iterations")).findLast(Boolean));
    const compactions = iterations.filter((each) => at(each, "type") === "compaction");
    const count = (name: string): number | undefined =>
      sum(lastCount(stated, name), ...compactions.map((each) => lastCount([each], name)));
    const [cachedTokens, cacheWriteTokens] = [count("cache_read_input_tokens"), count("cache_creation_input_tokens")];
    // Its `input_tokens` are only those that no cache had a part in.
    const inputTokens = sum(count("input_tokens"), cachedTokens, cacheWriteTokens);
    const outputTokens = count("output_tokens");
    return (inputTokens ?? outputTokens) === undefined
      ? undefined
      : { inputTokens, cachedTokens, cacheWriteTokens, outputTokens };
  },
};
