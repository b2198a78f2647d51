// OpenAI's chat completions and what copies them, with its older completions and its embeddings.

import type { Json } from "../records/json.ts";
import { isJsonObject } from "../records/json.ts";
import type { Delta, Dialect, Value } from "./dialect.ts";
import { asWhole, callOf, imageAt, lastCount, listOf, restOf } from "./dialect.ts";
import { at } from "./events.ts";

function callIn(block: Json): Value {
  return at(block, "function") ?? at(block, "custom");
}

function deltasOf(choice: Json): Delta[] {
  const [delta, block] = [at(choice, "delta"), `choice ${at(choice, "index")}`];
  const calls = listOf(at(delta, "tool_calls")).map((call): Delta => {
    const [id, name] = [at(call, "id"), at(callIn(call), "name")];
    const text = at(callIn(call), "arguments") ?? at(callIn(call), "input");
    return { block: `${block} ${at(call, "index")}`, kind: "call", id, name, text };
  });
  const content = at(delta, "content") ?? at(choice, "text");
  return [
    { block, kind: "thinking", text: at(delta, "reasoning_content") ?? at(delta, "reasoning") },
    ...(Array.isArray(content) ? asWhole(content) : [{ block, kind: "text" as const, text: content }]),
    { block: `${block} refusal`, kind: "text", text: at(delta, "refusal") },
    { block: `${block} audio`, kind: "text", text: at(delta, "audio", "transcript") },
    { block, kind: "call", name: at(delta, "function_call", "name"), text: at(delta, "function_call", "arguments") },
    ...calls,
    ...asWhole(
      restOf(delta, "content", "reasoning_content", "reasoning", "refusal", "audio", "function_call", "tool_calls"),
    ),
  ];
}

export const openAiChat: Dialect = {
  partsIn(block) {
    const call = callIn(block);
    if (isJsonObject(call))
      return [callOf(at(call, "name"), at(call, "arguments") ?? at(call, "input"), at(block, "id"))];
    return imageAt(at(block, "image_url", "url"));
  },

  wholeAnswerIn(event) {
    const messages = listOf(at(event, "choices")).flatMap((choice) => at(choice, "message") ?? []);
    return messages.length > 0 ? messages : undefined;
  },

  deltasIn: (event) => (at(event, "choices") ? listOf(at(event, "choices")).flatMap(deltasOf) : undefined),

  usageIn(events) {
    const stated = events.map((event) => at(event, "usage"));
    const inputTokens = lastCount(stated, "prompt_tokens");
    if (inputTokens === undefined) return undefined;
    return {
      inputTokens,
      // DeepSeek and LiteLLM name theirs otherwise.
      cachedTokens:
        lastCount(stated, "prompt_tokens_details", "cached_tokens") ?? lastCount(stated, "prompt_cache_hit_tokens"),
      cacheWriteTokens:
        lastCount(stated, "prompt_tokens_details", "cache_write_tokens") ??
        lastCount(stated, "cache_creation_input_tokens"),
      outputTokens: lastCount(stated, "completion_tokens"),
    };
  },
};
