// Spans a second, from the first request until all are stored: ours sealed and synced, the floor's only synced.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import Database from "libsql";
import { attributes } from "../clients/cli/otlp/spans-of-run.ts";
import { withServer } from "../scripts/with-server.ts";
import { mapBounded, sleep } from "../shared/base/async.ts";
import type { Fields } from "../shared/calls/spans/span.ts";
import { type Encoding, encodeOtlp } from "../shared/otlp/wire.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { freePort } from "./support/processes.ts";
import { prose } from "./support/prose.ts";
import { median, seconds } from "./support/timing.ts";

const [BATCHES, TRACES, CALLS, SENDERS, ROUNDS] = [10, 50, 9, 2, 3];
const SPANS_PER_BATCH = TRACES * (CALLS + 1);
const PROTOBUF = "application/x-protobuf";

/** Traces of a root and nine model calls, whose text never repeats. A span is 2 KB of protobuf, on average. */
function batch(): Fields {
  const id = (bytes: number): string => randomBytes(bytes).toString("hex");
  const said = (role: string): string => JSON.stringify([{ role, parts: [{ type: "text", content: prose(900) }] }]);
  const times = { startTimeUnixNano: `${Date.now()}000000`, endTimeUnixNano: `${Date.now() + 1}000000` };
  const spans = Array.from({ length: TRACES }, () => {
    const [traceId, parentSpanId] = [id(16), id(8)];
    const calls = Array.from({ length: CALLS }, () => ({
      traceId,
      spanId: id(8),
      parentSpanId,
      name: "chat gpt-4o",
      ...times,
      attributes: attributes({
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.request.model": "gpt-4o",
        "gen_ai.input.messages": said("user"),
        "gen_ai.output.messages": said("assistant"),
        "gen_ai.usage.input_tokens": 250,
        "gen_ai.usage.output_tokens": 250,
      }),
    }));
    return [...calls, { traceId, spanId: parentSpanId, name: "agent", ...times }];
  });
  return {
    resourceSpans: [
      { resource: { attributes: attributes({ "service.name": "p" }) }, scopeSpans: [{ spans: spans.flat() }] },
    ],
  };
}

async function post(url: string, type: string, body: Uint8Array | string): Promise<void> {
  const response = await fetch(url, { method: "POST", headers: { "content-type": type }, body: body as string });
  const text = await response.text();
  if (!response.ok) throw new Error(`${url} answered ${response.status}: ${text}`);
}

/** `settle` waits until that many spans are stored. Two batches warm the server up first. */
async function spansPerSecond(
  url: string,
  encoding: Encoding,
  settle: (spans: number) => Promise<unknown>,
): Promise<number> {
  const bodies = Array.from({ length: BATCHES + 2 }, () => encodeOtlp("traces", batch(), encoding));
  const send = (start: number, end: number): Promise<unknown> =>
    mapBounded(bodies.slice(start, end), SENDERS, (body) => post(url, encoding, body)).then(() =>
      settle(end * SPANS_PER_BATCH),
    );
  await send(0, 2);
  return (BATCHES * SPANS_PER_BATCH) / (await seconds(() => send(2, BATCHES + 2)));
}

/** Undefined if `phoenix` is not on the path. It answers before it stores, so its database is watched. */
async function phoenixRate(folder: string): Promise<number | undefined> {
  const [port, nowhere] = [await freePort(), "http://127.0.0.1:9"];
  const child = spawn("phoenix", ["serve"], {
    stdio: "ignore",
    env: {
      PATH: process.env.PATH,
      HOME: folder,
      PHOENIX_WORKING_DIR: folder,
      PHOENIX_HOST: "127.0.0.1",
      PHOENIX_PORT: String(port),
      PHOENIX_GRPC_PORT: String(await freePort()),
      PHOENIX_TELEMETRY_ENABLED: "false",
      PHOENIX_ALLOW_EXTERNAL_RESOURCES: "false",
      HTTP_PROXY: nowhere,
      HTTPS_PROXY: nowhere,
    },
  }).on("error", () => {});
  const url = `http://127.0.0.1:${port}`;
  while (!(await fetch(`${url}/healthz`).catch(() => undefined))?.ok) {
    if (child.exitCode !== null) return undefined;
    await sleep(500);
  }
  const database = new Database(join(folder, "phoenix.db"), { timeout: 10_000 });
  const stored = (): number => (database.prepare("SELECT count(*) AS n FROM spans").get() as { n: number }).n;
  try {
    return await spansPerSecond(`${url}/v1/traces`, PROTOBUF, async (spans) => {
      while (stored() < spans) await sleep(50);
    });
  } finally {
    database.close();
    child.kill();
    await once(child, "exit");
  }
}

export async function otlp(): Promise<void> {
  const rounds: { ours: number; floor: number; phoenix?: number }[] = [];
  while (rounds.length < ROUNDS) {
    const floor = await inScratchFolder((folder) =>
      withServer(["--import", "tsx", "bench/support/floor-server.ts", join(folder, "journal")], (url) =>
        spansPerSecond(url, "application/json", async () => {}),
      ),
    );
    const ours = await inScratchFolder((folder) =>
      withServer(["dist/cli.cjs", "serve", "--port", "0", "--data", folder], (url) =>
        spansPerSecond(`${url}/api/v1/otlp/v1/traces`, PROTOBUF, () =>
          post(`${url}/api/v1/seals`, "application/json", '{"packageId":"p"}'),
        ),
      ),
    );
    rounds.push({ ours, floor, phoenix: await inScratchFolder(phoenixRate) });
  }
  const of = (figure: (round: (typeof rounds)[number]) => number): number => median(rounds.map(figure));
  const bytes = encodeOtlp("traces", batch(), PROTOBUF).length / SPANS_PER_BATCH;
  console.log(
    `  spans of ${bytes.toFixed(0)} bytes: ${of(({ ours }) => ours).toFixed(0)} a second, floor ${of(({ floor }) => floor).toFixed(0)}; share ${of(({ ours, floor }) => ours / floor).toFixed(3)}`,
  );
  console.log(
    rounds[0]?.phoenix
      ? `  Phoenix: ${of(({ phoenix = 0 }) => phoenix).toFixed(0)} a second; ours is ${of(({ ours, phoenix = 0 }) => ours / phoenix).toFixed(1)} times that (target 3)`
      : "  phoenix is not on the path",
  );
}
