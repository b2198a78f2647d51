import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, request } from "node:http";
import type { AddressInfo } from "node:net";
import { sleep } from "../../shared/base/async.ts";

/** One request to an AWS service. */
export interface AwsCall {
  /** The access key that signed it, or that signed its URL. */
  caller: string;
  service: string;
  /** The operation for a JSON service; the HTTP method for S3. */
  operation: string;
  url: URL;
  headers: IncomingHttpHeaders;
  body: Buffer;
  status?: number;
  startedAt: number;
  endedAt: number;
}

export interface AwsAnswer {
  status: number;
  headers?: IncomingHttpHeaders;
  body: Buffer | string;
}

/** Decides a call's fate. It may `forward` it or not; giving nothing drops the connection. */
export type Interference = (
  call: AwsCall,
  forward: (body?: string) => Promise<AwsAnswer>,
) => Promise<AwsAnswer | undefined>;

export interface Tap {
  endpoint: string;
  calls: AwsCall[];
  delayMs: number;
  interfere: Interference | undefined;
  close(): void;
}

/** A loopback proxy before the emulator, which records each call, and can slow it down or spoil it. */
export async function startTap(upstream: string): Promise<Tap> {
  const server = createServer(async (incoming, response) => {
    const { method = "", headers } = incoming;
    const url = new URL(upstream + incoming.url);
    const credential =
      /Credential=([^,]+)/.exec(headers.authorization ?? "")?.[1] ?? url.searchParams.get("X-Amz-Credential") ?? "";
    const [caller = "", , , service = ""] = credential.split("/");
    const operation = String(headers["x-amz-target"] ?? method).replace(/.*\./, "");
    const startedAt = performance.now();
    const call: AwsCall = {
      caller,
      service,
      operation,
      url,
      headers,
      body: Buffer.concat(await incoming.toArray()),
      startedAt,
      endedAt: startedAt,
    };
    tap.calls.push(call);

    async function forward(body: Buffer | string = call.body): Promise<AwsAnswer> {
      const { expect: _, ...kept } = headers;
      const sent = request(url, { method, headers: { ...kept, "content-length": Buffer.byteLength(body) } });
      const [answer] = await once(sent.end(body), "response");
      return { status: answer.statusCode, headers: answer.headers, body: Buffer.concat(await answer.toArray()) };
    }
    if (tap.delayMs > 0) await sleep(tap.delayMs);
    const answer = await (tap.interfere ? tap.interfere(call, forward) : forward()).catch(() => undefined);
    [call.status, call.endedAt] = [answer?.status, performance.now()];
    if (answer)
      response
        .writeHead(answer.status, answer.headers ?? { "content-type": "application/x-amz-json-1.0" })
        .end(answer.body);
    else response.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const tap: Tap = {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    calls: [],
    delayMs: 0,
    interfere: undefined,
    close: () => server.close().closeAllConnections(),
  };
  return tap;
}

/** The longest chain of calls in which each began only after the one before had ended. */
export function roundTripsInSequence(calls: readonly AwsCall[]): number {
  const depths: number[] = [];
  for (const call of calls)
    depths.push(1 + Math.max(0, ...depths.filter((_, i) => (calls[i]?.endedAt ?? 0) <= call.startedAt)));
  return Math.max(0, ...depths);
}
