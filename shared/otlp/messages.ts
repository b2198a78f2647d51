// OTLP's messages for traces and logs, with the field numbers of opentelemetry-proto. One table serves both encodings.

export type Scalar =
  "string" | "bytes" | "id" | "bool" | "int64" | "double" | "uint32" | "enum" | "fixed32" | "fixed64";

const KEY_VALUES = "KeyValue*";
const resourceOf = (scopes: string, type: string) => ({
  1: "resource Resource",
  2: `${scopes} ${type}*`,
  3: "schemaUrl string",
});
const scopeOf = (items: string, type: string) => ({ 1: "scope Scope", 2: `${items} ${type}*`, 3: "schemaUrl string" });
const [attributes, dropped] = [`attributes ${KEY_VALUES}`, "droppedAttributesCount uint32"];

/** A type that ends in `*` is repeated. */
const TABLE = {
  traces: { 1: "resourceSpans ResourceSpans*" },
  logs: { 1: "resourceLogs ResourceLogs*" },
  ResourceSpans: resourceOf("scopeSpans", "ScopeSpans"),
  ResourceLogs: resourceOf("scopeLogs", "ScopeLogs"),
  ScopeSpans: scopeOf("spans", "Span"),
  ScopeLogs: scopeOf("logRecords", "LogRecord"),
  Resource: { 1: attributes, 2: dropped, 3: "entityRefs EntityRef*" },
  EntityRef: { 1: "schemaUrl string", 2: "type string", 3: "idKeys string*", 4: "descriptionKeys string*" },
  Scope: { 1: "name string", 2: "version string", 3: attributes, 4: dropped },
  Span: {
    1: "traceId id",
    2: "spanId id",
    3: "traceState string",
    4: "parentSpanId id",
    5: "name string",
    6: "kind enum",
    7: "startTimeUnixNano fixed64",
    8: "endTimeUnixNano fixed64",
    9: attributes,
    10: dropped,
    11: "events Event*",
    12: "droppedEventsCount uint32",
    13: "links Link*",
    14: "droppedLinksCount uint32",
    15: "status Status",
    16: "flags fixed32",
  },
  Event: { 1: "timeUnixNano fixed64", 2: "name string", 3: attributes, 4: dropped },
  Link: { 1: "traceId id", 2: "spanId id", 3: "traceState string", 4: attributes, 5: dropped, 6: "flags fixed32" },
  Status: { 2: "message string", 3: "code enum" },
  LogRecord: {
    1: "timeUnixNano fixed64",
    2: "severityNumber enum",
    3: "severityText string",
    5: "body AnyValue",
    6: attributes,
    7: dropped,
    8: "flags fixed32",
    9: "traceId id",
    10: "spanId id",
    11: "observedTimeUnixNano fixed64",
    12: "eventName string",
  },
  KeyValue: { 1: "key string", 2: "value AnyValue" },
  AnyValue: {
    1: "stringValue string",
    2: "boolValue bool",
    3: "intValue int64",
    4: "doubleValue double",
    5: "arrayValue ArrayValue",
    6: "kvlistValue KeyValueList",
    7: "bytesValue bytes",
  },
  ArrayValue: { 1: "values AnyValue*" },
  KeyValueList: { 1: `values ${KEY_VALUES}` },
  tracesAnswer: { 1: "partialSuccess SpansRejected" },
  logsAnswer: { 1: "partialSuccess LogsRejected" },
  SpansRejected: { 1: "rejectedSpans int64", 2: "errorMessage string" },
  LogsRejected: { 1: "rejectedLogRecords int64", 2: "errorMessage string" },
  /** google.rpc.Status */
  failure: { 1: "code enum", 2: "message string" },
};

export type MessageName = keyof typeof TABLE;
export type Signal = "traces" | "logs";

export interface Field {
  number: number;
  name: string;
  type: Scalar | MessageName;
  isRepeated: boolean;
}

export function isMessage(type: Field["type"]): type is MessageName {
  return type in TABLE;
}

export const FIELDS = Object.fromEntries(
  Object.entries(TABLE).map(([message, fields]) => [
    message,
    new Map(
      Object.entries(fields).map(([number, text]): [number, Field] => {
        const [name = "", type = ""] = text.split(" ");
        return [
          Number(number),
          {
            number: Number(number),
            name,
            type: type.replace("*", "") as Field["type"],
            isRepeated: type.endsWith("*"),
          },
        ];
      }),
    ),
  ]),
) as Record<MessageName, Map<number, Field>>;
