// OpenAI's Responses API. Its routes for images and audio count tokens in the same words.
import type { Dialect } from "./dialect.ts";
import { asWhole, callOf, imageAt, lastCount, listOf, restOf, resultOf, textOf, withRest } from "./dialect.ts";
import { at } from "./events.ts";

const LAST_EVENT = /^response\.(?:completed|incomplete|failed)$/;

/** The provider's own tools, whose items have no `name` and hold their arguments as fields. */
const BUILT_IN_CALL =
  /^(web_search|file_search|tool_search|code_interpreter|computer|(?:local_)?shell|apply_patch)_call$/;

export const openAiResponses: Dialect = {
  partsIn(block, partsOf) {
    const type = textOf(at(block, "type"));
    if (type === "message") return partsOf(at(block, "content"));
    if (type === "function_call" || type === "custom_tool_call")
      return [callOf(at(block, "name"), at(block, "arguments") ?? at(block, "input"), at(block, "call_id"))];
    const [, builtIn] = BUILT_IN_CALL.exec(type) ?? [];
    const id = at(block, "call_id") ?? at(block, "id");
    if (builtIn) return [callOf(builtIn, restOf(block)[0] ?? {}, id)];
    if (type.endsWith("_call_output") || type === "tool_search_output")
      return withRest(resultOf(partsOf(at(block, "output")), id), block, "output");
    if (type === "mcp_call") {
      const call = withRest(callOf(at(block, "name"), at(block, "arguments")), block, "name", "arguments", "output");
      return [...call, { kind: "result", parts: partsOf(at(block, "output")) }];
    }
    if (type === "reasoning") {
      const texts = [...listOf(at(block, "summary")), ...listOf(at(block, "content"))].map((each) =>
        textOf(at(each, "text")),
      );
      return texts.length > 0 ? [{ kind: "thinking", text: texts.join("\n\n") }] : [];
    }
    if (type === "image_generation_call" && at(block, "result"))
      return withRest({ kind: "image", base64: textOf(at(block, "result")) }, block, "result");
    return imageAt(at(block, "image_url"));
  },

  wholeAnswerIn(event) {
    const output = LAST_EVENT.test(textOf(at(event, "type"))) ? at(event, "response", "output") : at(event, "output");
    // Some servers end a stream with an empty list, having sent the items one by one.
    return Array.isArray(output) && output.length > 0 ? [{ role: "assistant", content: output }] : undefined;
  },

  deltasIn(event) {
    const [type, item] = [textOf(at(event, "type")), at(event, "item")];
    if (!type.startsWith("response.")) return undefined;
    const [block, text] = [String(at(event, "output_index")), at(event, "delta")];
    if (/^response\.(?:output_text|refusal)\.delta$/.test(type)) return [{ block, kind: "text", text }];
    if (/^response\.reasoning(?:_summary)?_text\.delta$/.test(type)) return [{ block, kind: "thinking", text }];
    if (/^response\.(?:function_call_arguments|custom_tool_call_input)\.delta$/.test(type))
      return [{ block, kind: "call", text }];
    const isStreamed = /^(?:message|reasoning|function_call|custom_tool_call)$/.test(textOf(at(item, "type")));
    if (type === "response.output_item.added" && isStreamed)
      return [{ block, kind: "call", id: at(item, "call_id"), name: at(item, "name") }];
    return type === "response.output_item.done" && item && !isStreamed ? asWhole([item]) : [];
  },

  usageIn(events) {
    const stated = events.map((event) => at(event, "response", "usage") ?? at(event, "usage"));
    const [inputTokens, outputTokens] = [lastCount(stated, "input_tokens"), lastCount(stated, "output_tokens")];
    const cachedTokens = lastCount(stated, "input_tokens_details", "cached_tokens");
    const cacheWriteTokens = lastCount(stated, "input_tokens_details", "cache_write_tokens");
    return (inputTokens ?? outputTokens) === undefined
      ? undefined
      : { inputTokens, cachedTokens, cacheWriteTokens, outputTokens };
  },
};
