// The parts of a message in OpenTelemetry's GenAI conventions, and in Vercel AI's own spans. Neither is a provider's answer.
import { callOf, type Dialect, resultOf, textOf } from "./dialect.ts";
import { at } from "./events.ts";

export const conventions: Dialect = {
  partsIn(block, partsOf) {
    const [type, content] = [at(block, "type"), at(block, "content") ?? at(block, "text")];
    const id = at(block, "id") ?? at(block, "toolCallId");
    if (type === "text" && typeof at(block, "content") === "string") return partsOf(content);
    if (type === "reasoning" && typeof content === "string") return [{ kind: "thinking", text: content }];
    if (type === "tool_call" || type === "tool-call")
      return [
        callOf(
          at(block, "name") ?? at(block, "toolName"),
          at(block, "arguments") ?? at(block, "input") ?? at(block, "args"),
          id,
        ),
      ];
    if (type === "tool_call_response" || type === "tool-result") {
      const given = at(block, "response") ?? at(block, "result") ?? at(block, "output");
      const [wrapped, form] = [at(given, "value"), type === "tool-result" ? textOf(at(given, "type")) : ""];
      const flag =
        form.startsWith("error") || at(block, "isError") ? [{ kind: "other" as const, value: { isError: true } }] : [];
      return [resultOf(partsOf(form && wrapped !== undefined ? wrapped : given), id), ...flag];
    }
    return type === "blob" && at(block, "modality") === "image"
      ? [{ kind: "image", base64: textOf(content) }]
      : undefined;
  },
  wholeAnswerIn: () => undefined,
  deltasIn: () => undefined,
  usageIn: () => undefined,
};
