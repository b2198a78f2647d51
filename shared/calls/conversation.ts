// Reads any provider's requests and answers as one kind of conversation.

import type { Json } from "../records/json.ts";
import { isJsonObject } from "../records/json.ts";
import type { Part, Turn, Value } from "./dialect.ts";
import { callOf, listOf, restOf, resultOf, textOf, withRest } from "./dialect.ts";
import { inAnyDialect } from "./dialects.ts";
import { at } from "./events.ts";
import { ERASED_MARK } from "./join-pieces.ts";
import { errorIn, flattened } from "./outcome.ts";

export function partsOf(content: Value): Part[] {
  return listOf(content).flatMap((block): Part[] => {
    if (typeof block === "string") return block ? [{ kind: "text", text: block }] : [];
    if (at(block, ERASED_MARK)) return [{ kind: "erased" }];
    const known = inAnyDialect((dialect) => dialect.partsIn(block, partsOf));
    if (known) return known;
    const key = ["text", "refusal"].find((name) => typeof at(block, name) === "string");
    return key
      ? withRest({ kind: "text", text: textOf(at(block, key)) }, block, key)
      : [{ kind: "other", value: block }];
  });
}

const ROLE_OF_PART: Record<string, string> = {
  call: "assistant",
  thinking: "assistant",
  result: "tool",
  erased: "erased",
};
const MESSAGE_FIELDS = ["reasoning_content", "content", "parts", "refusal", "tool_calls"];

/** A run's calls share the objects of the messages that they repeat, so each is read once. */
const readTurns = new WeakMap<object, Turn>();

export function turnOf(message: Json): Turn {
  if (!isJsonObject(message)) return readTurn(message);
  const turn = readTurns.get(message) ?? readTurn(message);
  readTurns.set(message, turn);
  return turn;
}

function readTurn(message: Json): Turn {
  const role = at(message, "role") ?? (at(message, "parts") && "user");
  if (typeof role !== "string") {
    const parts = partsOf(message);
    return { role: ROLE_OF_PART[String(parts[0]?.kind)] ?? "user", parts };
  }
  const [thinking, ...blocks] = MESSAGE_FIELDS.map((name) => at(message, name));
  const parts = [...partsOf(thinking && { thinking }), ...blocks.flatMap(partsOf)];
  const rest = restOf(message, ...MESSAGE_FIELDS).map((value): Part => ({ kind: "other", value }));
  if (role === "tool" && !parts.some(({ kind }) => kind === "result"))
    return { role, parts: [resultOf(parts, at(message, "tool_call_id") ?? at(message, "name")), ...rest] };
  const isResult =
    role === "user" && parts[0]?.kind === "result" && parts.every(({ kind }) => kind === "result" || kind === "other");
  return { role: isResult ? "tool" : role === "model" ? "assistant" : role, parts: [...parts, ...rest] };
}

function firstOf(body: Value, names: readonly string[]): Value {
  return names.map((name) => at(body, name)).find((value) => value != null);
}

/** Empty unless the body is a model's prompt. */
export function promptOf(body: Value): Turn[] {
  const given = firstOf(body, ["system", "instructions", "systemInstruction", "system_instruction"]);
  const system = partsOf(at(given, "parts") ?? given);
  const turns = listOf(firstOf(body, ["messages", "input", "contents", "prompt"])).map(turnOf);
  return system.length > 0 && turns.length > 0 ? [{ role: "system", parts: system }, ...turns] : turns;
}

export function toolsOf(body: Value): string[] {
  return listOf(at(body, "tools") ?? at(body, "toolConfig", "tools"))
    .flatMap((tool) => listOf(firstOf(tool, ["functionDeclarations", "function_declarations"]) ?? tool))
    .map(
      (tool) =>
        firstOf(firstOf(tool, ["function", "custom", "toolSpec"]) ?? tool, ["name", "type"]) ??
        (isJsonObject(tool) ? Object.keys(tool)[0] : undefined),
    )
    .map((name) => textOf(name) || "?");
}

interface Growing {
  kind: "text" | "thinking" | "call";
  id: string;
  name: string;
  text: string;
}

function streamedParts(events: readonly Json[]): Part[] {
  const [inOrder, open] = [[] as (Growing | Part[])[], new Map<string, Growing>()];
  for (const delta of events.flatMap((event) => inAnyDialect((dialect) => dialect.deltasIn(event)) ?? [])) {
    if (delta.kind === "whole") {
      inOrder.push(partsOf(delta.value));
      continue;
    }
    const [id, name] = delta.kind === "call" ? [textOf(delta.id), textOf(delta.name)] : ["", ""];
    const [key, text] = [delta.kind + delta.block, textOf(delta.text)];
    if (!name && !text) continue;
    let part = open.get(key);
    // Some servers give every call of an answer the same index, and others a new id with each piece.
    if (!part || (name && id && id !== part.id)) {
      part = { kind: delta.kind, id, name, text: "" };
      open.set(key, part);
      inOrder.push(part);
    }
    [part.name, part.text] = [part.name || name, part.text + text];
  }
  return inOrder.flatMap((each): Part[] => {
    if (Array.isArray(each)) return each;
    return [each.kind === "call" ? callOf(each.name, each.text || {}, each.id) : { kind: each.kind, text: each.text }];
  });
}

/** Puts an answer together, whether it came whole or as a stream. Empty unless it is a model's. An error ends it. */
export function answerOf(given: readonly Json[]): Turn[] {
  const events = flattened(given);
  const whole = events.map((event) => inAnyDialect((dialect) => dialect.wholeAnswerIn(event))).findLast(Boolean);
  const parts = whole ? [] : streamedParts(events);
  const turns = whole?.filter(isJsonObject).map(turnOf) ?? (parts.length > 0 ? [{ role: "assistant", parts }] : []);
  const error = turns.length > 0 ? errorIn(events) : undefined;
  return error === undefined ? turns : [...turns, { role: "error", parts: [{ kind: "other", value: error }] }];
}
