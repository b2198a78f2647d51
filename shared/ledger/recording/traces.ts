// Takes OpenTelemetry's spans and logs. A trace is a branch, which grows by a revision for each batch of its spans.
import { backOff, mapBounded, slices } from "../../base/async.ts";
import { defined, hasCode, quote, ThreadsealError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { listOf, textOf } from "../../calls/dialect.ts";
import { at } from "../../calls/events.ts";
import { attributesOf, type Fields, INTAKE, LOGS_SCHEMA, SPAN_ROLES, TRACE_BRANCH } from "../../calls/spans/span.ts";
import { encodeLogs, encodeSpan, type SpanRecord, withoutCredentials } from "../../capture/spans.ts";
import type { Signal } from "../../otlp/messages.ts";
import type { EncodedArtifact } from "../../records/artifact.ts";
import { encodeExecution, uuidOf } from "../../records/execution.ts";
import { packageName, validate } from "../../records/fields.ts";
import { canonicalJson } from "../../records/json.ts";
import { encodeRevision } from "../../records/revision.ts";
import { findBranch } from "../core/branches.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import { commitRecords } from "../core/commit.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";

const PIECES_PER_COMMIT = 90;
/** With an execution each, a revision and the branch, these fit one commit. */
const SPANS_PER_COMMIT = 45;
const MOST_ATTEMPTS = 30;

const NAMES = {
  traces: ["resourceSpans", "scopeSpans", "spans"],
  logs: ["resourceLogs", "scopeLogs", "logRecords"],
} as const;

export interface Intake {
  rejected: number;
  /** Why the first of those was. */
  cause?: string;
}

type Sent = { record: Fields; source: string };
type Traces = Map<string, Sent[]>;

const isId = (id: unknown, digits: number): boolean =>
  typeof id === "string" && id.length === digits && /^[\da-f]+$/.test(id) && /[^0]/.test(id);

/** Whatever it does not reject is stored when it returns. Sending any of it again changes nothing. */
export async function takeTelemetry(
  store: Store,
  caller: Caller,
  signal: Signal,
  request: Fields,
  named: string | undefined,
): Promise<Intake> {
  const [packages, intake] = [new Map<string, Traces>(), { rejected: 0 } as Intake];
  let refusal: ThreadsealError | undefined;
  const reject = (count: number, error: unknown): void => {
    if (!(error instanceof ThreadsealError)) throw error;
    if (error.code === "ERR_FORBIDDEN") refusal = error;
    Object.assign(intake, { rejected: intake.rejected + count, cause: intake.cause ?? error.message });
  };
  const [resources, scopes, items] = NAMES[signal];
  for (const group of listOf(request[resources])) {
    const packageId =
      named ?? (textOf(attributesOf(at(group, "resource", "attributes"))["service.name"]) || "unknown_service");
    for (const scoped of listOf(at(group, scopes))) {
      const origin = {
        resource: at(group, "resource"),
        resourceSchemaUrl: at(group, "schemaUrl"),
        scope: at(scoped, "scope"),
        scopeSchemaUrl: at(scoped, "schemaUrl"),
      };
      const [source, records] = [
        canonicalJson(withoutCredentials(origin as Fields)),
        listOf(at(scoped, items)) as Fields[],
      ];
      const sound = records.filter(
        ({ traceId, spanId }) => isId(traceId, 32) && (signal === "logs" || isId(spanId, 16)),
      );
      const lacking =
        signal === "logs"
          ? "A log record is kept only with a traceId of 32 hex digits"
          : "A span needs a traceId of 32 hex digits and a spanId of 16";
      if (sound.length < records.length)
        reject(records.length - sound.length, new ThreadsealError("ERR_INVALID_INPUT", lacking));
      try {
        validate(packageName, packageId, "service.name");
        if (!mayUse(caller, packageId))
          throw new ThreadsealError("ERR_FORBIDDEN", `You may not write to the package ${quote(packageId)}`);
        const traces: Traces = packages.get(packageId) ?? new Map();
        packages.set(packageId, traces);
        for (const record of sound)
          traces.get(textOf(record.traceId))?.push({ record, source }) ??
            traces.set(textOf(record.traceId), [{ record, source }]);
      } catch (error) {
        reject(sound.length, error);
      }
    }
  }
  if (refusal && packages.size === 0) throw refusal;
  for (const [packageId, traces] of packages) {
    const encoded = [...traces].map(([traceId, sent]) => ({
      traceId,
      records: encodeAll(packageId, signal, sent, reject),
    }));
    await storeTraces(store, caller, packageId, encoded);
  }
  return intake;
}

/** A span's logs stay together, since their order may be all that tells their conversation's. */
function encodeAll(
  packageId: string,
  signal: Signal,
  sent: readonly Sent[],
  reject: (count: number, error: unknown) => void,
): SpanRecord[] {
  const groups = new Map<unknown, Sent[]>();
  for (const each of sent) {
    const key = signal === "logs" ? each.record.spanId : each;
    groups.get(key)?.push(each) ?? groups.set(key, [each]);
  }
  const records = new Map<string, SpanRecord>();
  for (const group of groups.values()) {
    try {
      const [{ record, source }] = group as [Sent];
      const encoded = signal === "logs" ? encodeLogs(packageId, group) : encodeSpan(packageId, record, source);
      // What could not be read back must not be acknowledged.
      if (encoded.artifact.value.references.length > LIMITS.references)
        throw new ThreadsealError("ERR_TOO_LARGE", "A span has too many long values");
      records.set(encoded.artifact.id, encoded);
    } catch (error) {
      reject(group.length, error);
    }
  }
  return [...records.values()];
}

async function unheld(store: Store, packageId: string, records: readonly SpanRecord[]): Promise<SpanRecord[]> {
  const held = await findRecords(
    store,
    packageId,
    records.map(({ artifact }) => artifact),
    { bodies: false },
  );
  return records.filter((_, i) => !held[i]);
}

async function storeTraces(
  store: Store,
  caller: Caller,
  packageId: string,
  traces: readonly { traceId: string; records: SpanRecord[] }[],
): Promise<void> {
  // A span that was erased with its run is held too, so sending it again brings none of its pieces back.
  const fresh = new Set(
    await unheld(
      store,
      packageId,
      traces.flatMap(({ records }) => records),
    ),
  );
  const pieces = [
    ...new Map(
      [...fresh].flatMap((each) => each.pieces).map((piece): [string, EncodedArtifact] => [piece.id, piece]),
    ).values(),
  ];
  const held = await findRecords(store, packageId, pieces, { bodies: false });
  const missing = pieces.filter((_, i) => !held[i] || held[i].erased?.mayReturn);
  // One after another, since a list must come after its pieces in the log.
  for (const some of slices(missing, PIECES_PER_COMMIT))
    await commitRecords(store, caller, { packageId, records: some.map((record) => ({ record })) });
  await mapBounded(traces, 32, async ({ traceId, records }) => {
    for (const some of slices(
      records.filter((record) => fresh.has(record)),
      SPANS_PER_COMMIT,
    )) {
      for (let attempt = 0; !(await extend(store, caller, packageId, traceId, some)); attempt++) {
        if (attempt === MOST_ATTEMPTS)
          throw new ThreadsealError("ERR_UNAVAILABLE", `The trace ${traceId} has too many writers`);
        await backOff(attempt, 10, 500);
      }
    }
  });
}

/** False if another writer came first. A span commits with the move that links it, so one that is absent after the head was read is new. */
async function extend(
  store: Store,
  caller: Caller,
  packageId: string,
  traceId: string,
  given: readonly SpanRecord[],
): Promise<boolean> {
  const name = TRACE_BRANCH + traceId;
  const head = (await findBranch(store, packageId, name))?.revisionHash ?? null;
  const records = await unheld(store, packageId, given);
  if (records.length === 0) return true;
  const idOf = ({ execution }: SpanRecord): string =>
    uuidOf([packageId, traceId, at(execution?.parameters, "otel", "spanId")]);
  const calls = [...new Map(records.filter(({ execution }) => execution).map((record) => [idOf(record), record]))];
  const held = await findRecords(
    store,
    packageId,
    calls.map(([id]) => ({ kind: "execution", id })),
    { bodies: false },
  );
  // A span that comes again with other content is kept, but is no second call.
  const newCalls = new Map(calls.filter((_, i) => !held[i]).map(([id, record]) => [record, id]));
  const revision = encodeRevision({
    packageId,
    parentRevisionHash: head,
    artifacts: records.flatMap((record) => {
      const { id: bundleHash, value } = record.artifact;
      const role =
        value.schema === LOGS_SCHEMA ? SPAN_ROLES.logs : newCalls.has(record) ? SPAN_ROLES.call : SPAN_ROLES.span;
      return [role, ...(record.isRoot ? [SPAN_ROLES.root] : [])].map((each) => ({ bundleHash, role: each }));
    }),
    metadata: {
      author: "threadseal",
      createdBy: INTAKE,
      source: "ai",
      message: "Spans",
      timestamp: String(
        records
          .map(({ time }) => time)
          .sort()
          .at(-1),
      ),
    },
  });
  const executions = [...newCalls].map(([{ execution }, id]) =>
    encodeExecution({ ...defined(execution), packageId, revisionHash: revision.id }, id),
  );
  const all = [...records.map(({ artifact }) => artifact), revision, ...executions].map((record) => ({ record }));
  return commitRecords(store, caller, {
    packageId,
    records: all,
    move: { name, to: revision.id, expected: [head] },
  }).then(Boolean, (error: unknown) =>
    hasCode(error, "ERR_BRANCH_CONFLICT", "ERR_EXECUTION_CONFLICT") ? false : Promise.reject(error),
  );
}
