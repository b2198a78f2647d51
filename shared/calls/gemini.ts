// Gemini's generateContent, on its own host and on Vertex. Requests may spell their fields in either case.

import type { Json } from "../records/json.ts";
import type { Delta, Dialect, Value } from "./dialect.ts";
import { asWhole, callOf, lastCount, listOf, restOf, resultOf, sum, textOf } from "./dialect.ts";
import { at } from "./events.ts";

function field(value: Value, name: string): Value {
  return (
    at(value, name) ??
    at(
      value,
      name.replace(/[A-Z]/g, (first) => `_${first.toLowerCase()}`),
    )
  );
}

function deltasOf(candidate: Json): Delta[] {
  const block = `candidate ${at(candidate, "index") ?? 0}`;
  const parts = listOf(at(candidate, "content", "parts")).flatMap((part): Delta[] => {
    if (typeof at(part, "text") !== "string") return asWhole([part]);
    const kind = at(part, "thought") ? "thinking" : "text";
    return [{ block, kind, text: at(part, "text") }, ...asWhole(restOf(part, "text", "thought"))];
  });
  const ordinary = at(candidate, "finishReason") === "STOP" ? ["finishReason"] : [];
  return [...parts, ...asWhole(restOf(candidate, "content", "safetyRatings", "avgLogprobs", ...ordinary))];
}

export const gemini: Dialect = {
  partsIn(block) {
    const [call, result, inline] = ["functionCall", "functionResponse", "inlineData"].map((name) => field(block, name));
    if (call) return [callOf(at(call, "name"), at(call, "args"), at(call, "id"))];
    if (result)
      return [
        resultOf([{ kind: "other", value: at(result, "response") ?? result }], at(result, "id") ?? at(result, "name")),
      ];
    if (at(block, "thought") === true) return [{ kind: "thinking", text: textOf(at(block, "text")) }];
    const isImage = textOf(field(inline, "mimeType")).startsWith("image/");
    return isImage ? [{ kind: "image", base64: textOf(at(inline, "data")) }] : undefined;
  },

  // A whole answer has the shape of a stream's event, and is read as a stream of one.
  wholeAnswerIn: () => undefined,

  deltasIn(event) {
    const feedback = at(event, "promptFeedback");
    if (at(feedback, "blockReason")) return asWhole([{ promptFeedback: feedback ?? null }]);
    return at(event, "candidates") ? listOf(at(event, "candidates")).flatMap(deltasOf) : undefined;
  },

  usageIn(events) {
    const stated = events.map((event) => at(event, "usageMetadata"));
    const count = (name: string): number | undefined => lastCount(stated, `${name}TokenCount`);
    if (count("prompt") === undefined) return undefined;
    return {
      inputTokens: sum(count("prompt"), count("toolUsePrompt")),
      cachedTokens: count("cachedContent"),
      outputTokens: sum(count("candidates"), count("thoughts")),
    };
  },
};
