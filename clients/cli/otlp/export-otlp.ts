import { backOff } from "../../../shared/base/async.ts";
import { messageOf, systemCode, ThreadsealError } from "../../../shared/base/errors.ts";
import { MiB } from "../../../shared/base/limits.ts";
import { toUtf8 } from "../../../shared/base/platform.ts";
import { listOf } from "../../../shared/calls/dialect.ts";
import { at } from "../../../shared/calls/events.ts";
import type { Fields } from "../../../shared/calls/spans/span.ts";
import { percentDecoded } from "../../../shared/capture/exchange.ts";
import { decodeOtlp, encodeOtlp } from "../../../shared/otlp/wire.ts";
import type { Client } from "../../sdk/client.ts";
import { saveFile } from "../../sdk/content.ts";
import { usage } from "../failure.ts";
import { plural } from "../format.ts";
import { note, report } from "../output.ts";
import { type CommonOptions, withStore } from "../store.ts";
import { attributes, spansOf } from "./spans-of-run.ts";

interface OtlpOptions extends CommonOptions {
  package: string;
  output?: string;
  endpoint?: string;
  run?: string[];
}

const PROTOBUF = "application/x-protobuf";
/** Under a collector's usual 4 MB. */
const BATCH_CHARACTERS = MiB;
const MOST_TRIES = 6;

async function* batchesOf(
  client: Client,
  { package: packageId, run: named }: OtlpOptions,
  counts: { runs: number; spans: number },
): AsyncGenerator<Fields> {
  const resource = { attributes: attributes({ "service.name": packageId }) };
  let [spans, characters] = [[] as Fields[], 0];
  const batch = (): Fields => ({
    resourceSpans: [{ resource, scopeSpans: [{ scope: { name: "threadseal" }, spans }] }],
  });
  for await (const run of named ?? client.runs.list({ packageId })) {
    counts.runs += 1;
    for await (const span of spansOf(
      client,
      await client.runs.get(packageId, typeof run === "string" ? run : run.name),
    )) {
      [counts.spans, characters] = [counts.spans + 1, characters + JSON.stringify(span).length];
      spans.push(span);
      if (characters < BATCH_CHARACTERS) continue;
      yield batch();
      [spans, characters] = [[], 0];
    }
  }
  if (counts.runs === 0) throw usage("The package has no runs");
  if (spans.length > 0) yield batch();
}

/** One request, in JSON or protobuf. Protobuf's messages join by standing end to end. */
async function* asFile(batches: AsyncIterable<Fields>, isProtobuf: boolean): AsyncGenerator<Uint8Array> {
  let before = '{"resourceSpans":[';
  for await (const batch of batches) {
    yield isProtobuf
      ? encodeOtlp("traces", batch, PROTOBUF)
      : toUtf8(before + JSON.stringify(listOf(batch.resourceSpans)[0]));
    before = ",";
  }
  if (!isProtobuf) yield toUtf8("]}\n");
}

/** Headers hold keys, so they come from the variable that every exporter reads and not from the command line. */
function senderTo(endpoint: string): (batch: Fields) => Promise<void> {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.password)
    throw usage("--endpoint must be an http:// or https:// URL with no password");
  url.pathname = url.pathname.replace(/(?:\/v1\/traces)?\/*$/, "/v1/traces");
  const headers = new Headers({ "content-type": PROTOBUF });
  for (const pair of (process.env.OTEL_EXPORTER_OTLP_TRACES_HEADERS ?? process.env.OTEL_EXPORTER_OTLP_HEADERS ?? "")
    .split(",")
    .filter((each) => each.trim())) {
    const [, name, value = ""] = /^\s*([\w!#$%&'*+.^`|~-]+)\s*=(.*)$/s.exec(pair) ?? [];
    if (!name || /[^ -~]/.test(percentDecoded(value)))
      throw usage("OTEL_EXPORTER_OTLP_HEADERS must be NAME=VALUE pairs in ASCII, with commas between");
    headers.set(name, percentDecoded(value));
  }
  return async (batch) => {
    const body = encodeOtlp("traces", batch, PROTOBUF) as Uint8Array<ArrayBuffer>;
    for (let tries = 1; ; await backOff(tries++, 200, 5000)) {
      const answer = await fetch(url, {
        method: "POST",
        headers,
        body,
        redirect: "error",
        signal: AbortSignal.timeout(60_000),
      }).catch((error: Error) => error);
      if (answer instanceof Error || [429, 502, 503, 504].includes(answer.status)) {
        const cause =
          answer instanceof Error ? (systemCode(answer.cause) ?? messageOf(answer)) : `status ${answer.status}`;
        if (tries < MOST_TRIES) continue;
        throw new ThreadsealError("ERR_UNAVAILABLE", `${url.origin} did not take the spans: ${cause}`);
      }
      if (!answer.ok)
        throw new ThreadsealError(
          answer.status < 500 ? "ERR_INVALID_INPUT" : "ERR_UNAVAILABLE",
          `${url.origin} refused the spans with status ${answer.status}`,
        );
      const bytes = new Uint8Array(await answer.arrayBuffer());
      const partial =
        answer.headers.get("content-type") === PROTOBUF
          ? decodeOtlp("tracesAnswer", bytes, PROTOBUF).partialSuccess
          : undefined;
      if (at(partial, "rejectedSpans"))
        throw usage(`${url.origin} rejected ${at(partial, "rejectedSpans")} spans: ${at(partial, "errorMessage")}`);
      return;
    }
  };
}

export async function exportOtlp(options: OtlpOptions): Promise<void> {
  const [{ output: path, endpoint }, counts] = [options, { runs: 0, spans: 0 }];
  if ((path === undefined) === (endpoint === undefined)) throw usage("Give either -o FILE or --endpoint URL");
  const send = endpoint === undefined ? undefined : senderTo(endpoint);
  await withStore(options, async (client) => {
    const batches = batchesOf(client, options, counts);
    if (send) for await (const batch of batches) await send(batch);
    else await saveFile(String(path), asFile(batches, /\.(?:pb|binpb)$/i.test(String(path))));
  });
  report(
    options,
    { path, ...counts },
    () => `${send ? "Sent" : `Wrote ${path}:`} ${plural(counts.runs, "run")} as ${plural(counts.spans, "span")}`,
  );
  note("Spans are not signed. Only a .tseal export proves a run.");
}
