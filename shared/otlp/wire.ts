// Reads OTLP in protobuf or JSON into one form, and writes either. That form is OTLP's JSON with lower-case ids, 64-bit
// integers as strings, and no field at its default, so a span is the same record whichever way it came.
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { fromUtf8 } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { fromBase64, fromHex, toBase64, toHex, toUtf8 } from "../base/platform.ts";
import type { Fields } from "../calls/spans/span.ts";
import { isJsonObject, type Json, parseJson } from "../records/json.ts";
import { countValues, nestsDeeperThan } from "../records/json-text.ts";
import { FIELDS, type Field, isMessage, type MessageName, type Scalar } from "./messages.ts";

export type Encoding = "application/x-protobuf" | "application/json";

const invalid = (cause: string): ThreadsealError =>
  new ThreadsealError("ERR_INVALID_INPUT", `The body is not OTLP: ${cause}`);
const tooDeep = (): ThreadsealError =>
  new ThreadsealError("ERR_INVALID_INPUT", `The body nests deeper than ${LIMITS.otlpNesting} levels`);
const tooMany = (): ThreadsealError =>
  new ThreadsealError("ERR_TOO_LARGE", `The body has over ${LIMITS.otlpValues} values; send smaller batches`);

export function decodeOtlp(message: MessageName, bytes: Uint8Array, encoding: Encoding): Fields {
  if (encoding === "application/json") return fromJsonText(message, bytes);
  try {
    return fromProtobuf(message, new BinaryReader(bytes), bytes.length, { values: 0 }, 0);
  } catch (error) {
    throw error instanceof ThreadsealError ? error : invalid("its protobuf is malformed or cut off");
  }
}

export function encodeOtlp(message: MessageName, fields: Fields, encoding: Encoding): Uint8Array {
  return encoding === "application/json"
    ? toUtf8(JSON.stringify(fields))
    : toProtobuf(message, fields, new BinaryWriter()).finish();
}

/** An `AnyValue` is one of its fields, even at that field's default. */
function put(fields: Fields, message: MessageName, { name, type, isRepeated }: Field, value: Json): void {
  if (isRepeated) {
    fields[name] ??= [];
    (fields[name] as Json[]).push(value);
  } else if (message === "AnyValue") {
    for (const other in fields) delete fields[other];
    fields[name] = value;
  } else if (isMessage(type) ? Object.keys(value as Fields).length > 0 : value && (value !== "0" || type === "string"))
    fields[name] = value;
}

const finite = (number: number): Json => (Number.isFinite(number) ? number : String(number));

const SCALARS: Record<
  Scalar,
  { wire: WireType; read(reader: BinaryReader): Json; write(writer: BinaryWriter, value: Json): unknown }
> = {
  string: {
    wire: WireType.LengthDelimited,
    read: (reader) => reader.string(),
    write: (writer, value) => writer.string(String(value)),
  },
  bytes: {
    wire: WireType.LengthDelimited,
    read: (reader) => toBase64(reader.bytes()),
    write: (writer, value) => writer.bytes(fromBase64(String(value))),
  },
  id: {
    wire: WireType.LengthDelimited,
    read: (reader) => toHex(reader.bytes()),
    write: (writer, value) => writer.bytes(fromHex(String(value))),
  },
  bool: {
    wire: WireType.Varint,
    read: (reader) => reader.bool(),
    write: (writer, value) => writer.bool(Boolean(value)),
  },
  int64: {
    wire: WireType.Varint,
    read: (reader) => String(reader.int64()),
    write: (writer, value) => writer.int64(String(value)),
  },
  uint32: {
    wire: WireType.Varint,
    read: (reader) => reader.uint32(),
    write: (writer, value) => writer.uint32(Number(value)),
  },
  enum: {
    wire: WireType.Varint,
    read: (reader) => reader.int32(),
    write: (writer, value) => writer.int32(Number(value)),
  },
  double: {
    wire: WireType.Bit64,
    read: (reader) => finite(reader.double()),
    write: (writer, value) => writer.double(Number(value)),
  },
  fixed64: {
    wire: WireType.Bit64,
    read: (reader) => String(reader.fixed64()),
    write: (writer, value) => writer.fixed64(String(value)),
  },
  fixed32: {
    wire: WireType.Bit32,
    read: (reader) => reader.fixed32(),
    write: (writer, value) => writer.fixed32(Number(value)),
  },
};

const wireOf = (type: Field["type"]): WireType => (isMessage(type) ? WireType.LengthDelimited : SCALARS[type].wire);

function fromProtobuf(
  message: MessageName,
  reader: BinaryReader,
  end: number,
  budget: { values: number },
  depth: number,
): Fields {
  if (depth > LIMITS.otlpNesting) throw tooDeep();
  const fields: Fields = {};
  while (reader.pos < end) {
    if (++budget.values > LIMITS.otlpValues) throw tooMany();
    const [number, wire] = reader.tag();
    const field = FIELDS[message].get(number);
    if (!field) reader.skip(wire, number, LIMITS.otlpNesting);
    else if (wire !== wireOf(field.type)) throw invalid(`${field.name} has the wrong wire type`);
    else if (!isMessage(field.type)) put(fields, message, field, SCALARS[field.type].read(reader));
    else put(fields, message, field, fromProtobuf(field.type, reader, reader.uint32() + reader.pos, budget, depth + 1));
  }
  if (reader.pos !== end) throw invalid("a field runs past the end of its message");
  return fields;
}

function toProtobuf(message: MessageName, fields: Fields, writer: BinaryWriter): BinaryWriter {
  for (const { number, name, type, isRepeated } of FIELDS[message].values()) {
    for (const value of fields[name] === undefined ? [] : isRepeated ? (fields[name] as Json[]) : [fields[name]]) {
      writer.tag(number, wireOf(type));
      if (isMessage(type)) toProtobuf(type, value as Fields, writer.fork()).join();
      else SCALARS[type].write(writer, value);
    }
  }
  return writer;
}

function fromJsonText(message: MessageName, bytes: Uint8Array): Fields {
  const text = fromUtf8(bytes)?.replace(/^\uFEFF/, "");
  if (text === undefined) throw invalid("it is not UTF-8");
  // Both are settled before anything is built, since a short text can stand for a great deal of memory.
  if (nestsDeeperThan(text, 2 * LIMITS.otlpNesting)) throw tooDeep();
  if (text.length > 2 * LIMITS.otlpValues && countValues(text) > LIMITS.otlpValues) throw tooMany();
  return fromJson(message, text.trim() ? parseJson(text, "The body") : {}, "it", 0);
}

function fromJson(message: MessageName, given: Json, path: string, depth: number): Fields {
  if (depth > LIMITS.otlpNesting) throw tooDeep();
  if (!isJsonObject(given)) throw invalid(`${path} must be an object`);
  const fields: Fields = {};
  for (const field of FIELDS[message].values()) {
    const { name, type, isRepeated } = field;
    const value = given[name];
    if (value == null) continue;
    if (isRepeated && !Array.isArray(value)) throw invalid(`${name} must be a list`);
    for (const item of isRepeated ? (value as Json[]) : [value])
      put(fields, message, field, isMessage(type) ? fromJson(type, item, name, depth + 1) : scalarOf(type, item, name));
  }
  return fields;
}

const RANGES = {
  int64: [-(2n ** 63n), 2n ** 63n],
  fixed64: [0n, 2n ** 64n],
  enum: [-(2n ** 31n), 2n ** 31n],
  uint32: [0n, 2n ** 32n],
  fixed32: [0n, 2n ** 32n],
} as const;
/** The specification wants numbers, but protobuf's own JSON writers give these names. */
const ENUM_NAMES = [
  /_(?:UNSET|UNSPECIFIED)$/,
  /_(?:OK|INTERNAL)$/,
  /CODE_ERROR$|_SERVER$/,
  /_CLIENT$/,
  /_PRODUCER$/,
  /_CONSUMER$/,
];

function scalarOf(type: Scalar, value: Json, name: string): Json {
  const text = typeof value === "string" ? value : undefined;
  if (type === "string" && text !== undefined) return text;
  if (type === "id" && text !== undefined) return text.toLowerCase();
  if (type === "bytes" && text !== undefined) return toBase64(fromBase64(text));
  if (type === "bool" && typeof value === "boolean") return value;
  if (type === "double" && /^(?:-?\d|NaN$|-?Infinity$)/.test(String(value)) && typeof value !== "object")
    return finite(Number(value));
  if (type === "enum" && text && /^[A-Z_\d]+_[A-Z]+\d?$/.test(text))
    return Math.max(
      0,
      ENUM_NAMES.findIndex((each) => each.test(text)),
    );
  if (type in RANGES && typeof value !== "object" && /^-?\d{1,20}$/.test(String(value))) {
    const [integer, [least, past]] = [BigInt(String(value)), RANGES[type as keyof typeof RANGES]];
    if (integer >= least && integer < past) return type.endsWith("64") ? String(integer) : Number(integer);
  }
  throw invalid(`${name} is not a valid ${type}`);
}
