// What matching needs to know of a request's messages, in each provider's protocol.
import { isJsonObject, type Json } from "../records/json.ts";
import { at } from "./events.ts";

export interface ToolResult {
  /** The id of the tool call that it answers. Gemini and Ollama may give none, and then this is the tool and its turn. */
  id: string;
  value: Json;
}

type Fields = { [key: string]: Json };

/** For an object that is a tool's result: the fields that say which call it answers. The rest is the result. */
function labelsOf(fields: Fields, key: string): string[] | undefined {
  if (fields.role === "tool" || fields.role === "function") return ["tool_call_id", "tool_name", "name", "role"];
  if (fields.type === "tool_result") return ["tool_use_id", "type"];
  if (typeof fields.type === "string" && fields.type.endsWith("_call_output")) return ["call_id", "type"];
  if (key === "toolResult") return ["toolUseId"];
  if (key === "functionResponse" || key === "function_response") return ["id", "name"];
  return undefined;
}

const ID_FIELDS = ["tool_call_id", "tool_use_id", "call_id", "toolUseId", "id"];

/** A request's body with only the labels of its tool results left, and those results. */
export function splitToolResults(body: Json): { rest: Json; results: ToolResult[] } {
  const results: ToolResult[] = [];
  function visit(value: Json, key: string): Json {
    if (Array.isArray(value)) return value.map((item) => visit(item, ""));
    if (!isJsonObject(value)) return value;
    const [entries, labels] = [Object.entries(value), labelsOf(value, key)];
    if (!labels) return Object.fromEntries(entries.map(([name, inner]) => [name, visit(inner, name)]));
    const kept = Object.fromEntries(entries.filter(([name]) => labels.includes(name)));
    const id = ID_FIELDS.map((name) => kept[name]).find((each) => typeof each === "string");
    results.push({
      id: id ?? `${String(kept.name ?? kept.tool_name ?? "tool")} #${results.length + 1}`,
      value: Object.fromEntries(entries.filter(([name]) => !labels.includes(name))),
    });
    return kept;
  }
  return { rest: visit(body, ""), results };
}

const NOT_TEXT = /^(?:role|type|name|status|id|\w+(?:_id|Id))$/;

function textsIn(value: Json | undefined): string[] {
  if (typeof value === "string") return [value];
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => (NOT_TEXT.test(key) ? [] : textsIn(inner)));
}

/** The words of a request's last message, or of its prompt. */
export function lastMessageOf(body: Json | undefined): string {
  const prompt = ["messages", "input", "contents", "prompt"].map((name) => at(body, name)).find(Boolean);
  return textsIn(Array.isArray(prompt) ? prompt.at(-1) : prompt).join(" ");
}
