// Where each emitter puts a call's prompt and answer.
import { isJsonObject, type Json } from "../../records/json.ts";
import { answerOf, partsOf, promptOf, turnOf } from "../conversation.ts";
import { listOf, type Turn, textOf, type Value } from "../dialect.ts";
import { at } from "../events.ts";
import { ERASED_MARK } from "../join-pieces.ts";
import { attributesOf, type Fields, firstIn, plainValue, structured } from "./span.ts";

/** A span's attributes, and its events and log records in order. */
export interface SpanContent {
  attributes: Fields;
  events: { name: string; fields: Fields }[];
  isCut: boolean;
}

type Sides = { prompt: Turn[]; answer: Turn[] };

export function contentOf(span: Fields, logs: readonly Fields[]): SpanContent {
  const events = [...listOf(span.events), ...logs].map((event) => {
    const [attributes, body] = [attributesOf(at(event, "attributes")), structured(plainValue(at(event, "body")))];
    const fields = { ...attributes, ...(isJsonObject(body) ? body : body === null ? {} : { content: body ?? null }) };
    return { name: textOf(at(event, "name") ?? at(event, "eventName") ?? attributes["event.name"]), fields };
  });
  // Such an event carries attributes that are too large or too private for the span itself.
  const details = events.filter(({ name }) =>
    /^gen_ai\.(?:client\.inference\.operation\.details|content\.\w+)$/.test(name),
  );
  const attributes = Object.assign({}, ...details.map(({ fields }) => fields), attributesOf(span.attributes));
  return { attributes, events, isCut: Boolean(span.droppedAttributesCount) };
}

function turnsIn(messages: Value): Turn[] {
  return listOf(structured(messages)).map((message) => {
    // An answer that ended in the ordinary way says nothing by that.
    if (
      !isJsonObject(message) ||
      !/^(?:stop|end_turn|tool[-_](?:calls?|use))?$/.test(textOf(message.finish_reason ?? "?"))
    )
      return turnOf(message);
    const { finish_reason: _, ...rest } = message;
    return turnOf(rest);
  });
}

function turn(role: string, content: Value): Turn[] {
  const parts = partsOf(content);
  return parts.length > 0 ? [{ role, parts }] : [];
}

/** Content that may be a list of parts in JSON, or a text that only looks like JSON. */
function blocksIn(content: Value): Value {
  const value = structured(content);
  const isBlock = (each: Json): boolean =>
    isJsonObject(each) &&
    Object.keys(each).some(
      (key) => /^(?:type|text|tool\w+|json|image|reasoningContent)$/.test(key) || key === ERASED_MARK,
    );
  return Array.isArray(value) ? (value.every(isBlock) ? value : content) : at(value, ERASED_MARK) ? value : content;
}

function genAi({ attributes }: SpanContent): Sides {
  const prompt = turnsIn(firstIn(attributes, "gen_ai.input.messages", "gen_ai.prompt"));
  const instructions =
    prompt[0]?.role === "system" ? [] : turn("system", blocksIn(attributes["gen_ai.system_instructions"]));
  return {
    prompt: prompt.length > 0 ? [...instructions, ...prompt] : [],
    answer: turnsIn(firstIn(attributes, "gen_ai.output.messages", "gen_ai.completion")),
  };
}

function vercel({ attributes }: SpanContent): Sides {
  const calls = listOf(structured(attributes["ai.response.toolCalls"])).map((call) =>
    isJsonObject(call) ? { ...call, type: "tool-call" } : call,
  );
  const [thinking, text] = [
    attributes["ai.response.reasoning"],
    firstIn(attributes, "ai.response.text", "ai.response.object"),
  ];
  return {
    prompt: [
      ...turnsIn(attributes["ai.prompt.messages"]),
      ...turn(
        "user",
        listOf(attributes["ai.values"]).map((value) => structured(value) ?? null),
      ),
    ],
    answer: turn("assistant", [...(thinking ? [{ thinking }] : []), ...listOf(text), ...calls]),
  };
}

/** The items of a list that was flattened into attributes such as `PREFIX.0.role`, each with the rest of its names. */
function itemsUnder(attributes: Fields, prefix: string): Fields[] {
  const items = new Map<number, [string, Json][]>();
  for (const [name, value] of Object.entries(attributes)) {
    const [, index, rest = ""] = (name.startsWith(prefix) && /^\.(\d+)\.(.+)/s.exec(name.slice(prefix.length))) || [];
    if (index) items.get(Number(index))?.push([rest, value]) ?? items.set(Number(index), [[rest, value]]);
  }
  return [...items].sort(([a], [b]) => a - b).map(([, entries]) => Object.fromEntries(entries));
}

function flatTurns(attributes: Fields, prefix: string, inner: string, role: string): Turn[] {
  return itemsUnder(attributes, prefix).map((item) => {
    const contents = itemsUnder(item, `${inner}contents`).map((each) => each["message_content.text"] ?? each);
    const calls = itemsUnder(item, `${inner}tool_calls`).map((each) => ({
      id: firstIn(each, "tool_call.id", "id") ?? null,
      function: {
        name: firstIn(each, "tool_call.function.name", "name") ?? "",
        arguments: firstIn(each, "tool_call.function.arguments", "arguments") ?? "{}",
      },
    }));
    const content = [...listOf(blocksIn(item[`${inner}content`])), ...contents];
    return turnOf({
      role: item[`${inner}role`] ?? role,
      content,
      tool_calls: calls,
      tool_call_id: item[`${inner}tool_call_id`] ?? null,
    });
  });
}

function openInference({ attributes, isCut }: SpanContent): Sides {
  const [input, output] = [structured(attributes["input.value"]), structured(attributes["output.value"])];
  const [flat, whole] = [flatTurns(attributes, "llm.input_messages", "message.", "user"), promptOf(input)];
  const [answer, fromBody] = [
    flatTurns(attributes, "llm.output_messages", "message.", "assistant"),
    answerOf(listOf(output)),
  ];
  const prefer = (...choices: Turn[][]): Turn[] => choices.find(({ length }) => length > 0) ?? [];
  // A long conversation outgrows the sender's limit on attributes, and only the body then has all of it.
  return isCut
    ? { prompt: prefer(whole, flat, turn("user", input)), answer: prefer(fromBody, answer, turn("assistant", output)) }
    : { prompt: prefer(flat, whole, turn("user", input)), answer: prefer(answer, fromBody, turn("assistant", output)) };
}

function openLlmetry({ attributes }: SpanContent): Sides {
  return {
    prompt: flatTurns(attributes, "gen_ai.prompt", "", "user"),
    answer: flatTurns(attributes, "gen_ai.completion", "", "assistant"),
  };
}

function inEvents({ events }: SpanContent): Sides {
  const sides: Sides = { prompt: [], answer: [] };
  for (const { name, fields } of events) {
    const role = name === "gen_ai.choice" ? "assistant" : /^gen_ai\.(\w+)\.message$/.exec(name)?.[1];
    if (!role) continue;
    const given = name === "gen_ai.choice" ? fields.message : fields;
    const message = isJsonObject(given) ? given : { content: given ?? null };
    const [content, calls] = [
      fields[ERASED_MARK] ? fields : (blocksIn(message.content) ?? null),
      structured(message.tool_calls) ?? null,
    ];
    const read = turnOf({
      role: textOf(message.role) || role,
      content,
      tool_calls: calls,
      tool_call_id: message.id ?? null,
    });
    if (read.parts.length > 0) sides[name === "gen_ai.choice" ? "answer" : "prompt"].push(read);
  }
  return sides;
}

/** Each side from the first emitter's form that has it. */
export function messagesIn(content: SpanContent): Sides {
  const found: Sides = { prompt: [], answer: [] };
  for (const read of [genAi, vercel, openLlmetry, inEvents, openInference]) {
    if (found.prompt.length > 0 && found.answer.length > 0) break;
    const { prompt, answer } = read(content);
    Object.assign(found, found.prompt.length === 0 && { prompt }, found.answer.length === 0 && { answer });
  }
  return found;
}

export function toolCallIn({ attributes, events }: SpanContent): { id?: string; input: Value; output: Value } {
  const inEvent = (name: string, field: string): Value => events.find((event) => event.name === name)?.fields[field];
  const inMessages = (name: string, field: string): Value => at(structured(attributes[name]), 0, "parts", 0, field);
  const input = firstIn(
    attributes,
    "gen_ai.tool.call.arguments",
    "ai.toolCall.args",
    "ai.toolCall.input",
    "tool_arguments",
    "input.value",
    "traceloop.entity.input",
  );
  const output = firstIn(
    attributes,
    "gen_ai.tool.call.result",
    "ai.toolCall.result",
    "ai.toolCall.output",
    "tool_response",
    "output.value",
    "traceloop.entity.output",
  );
  return {
    id: textOf(firstIn(attributes, "gen_ai.tool.call.id", "ai.toolCall.id", "tool.id")) || undefined,
    input: structured(
      input ?? inEvent("gen_ai.tool.message", "content") ?? inMessages("gen_ai.input.messages", "arguments"),
    ),
    output: structured(
      output ?? inEvent("gen_ai.choice", "message") ?? inMessages("gen_ai.output.messages", "response"),
    ),
  };
}
