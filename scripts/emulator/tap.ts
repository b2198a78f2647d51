import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { sleep } from "../../shared/base/async.ts";

/** One request to an AWS service. */
export interface AwsCall {
  /** Whose endpoint it came to. As in IAM, a presigned transfer counts as its signer's. */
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
  /** Ends the connection after this many bytes of the body. */
  breakAt?: number;
}

/** Decides a call's fate. It may `forward` it or not; giving nothing drops the connection. */
export type Interference = (
  call: AwsCall,
  forward: (body?: string) => Promise<AwsAnswer>,
) => Promise<AwsAnswer | undefined>;

export interface Tap {
  /** One for each caller. */
  endpoints: Record<string, string>;
  calls: AwsCall[];
  delayMs: number;
  interfere: Interference | undefined;
  close(): void;
}

/** A loopback proxy before the emulator, which records each call, and can slow it down or spoil it. `elsewhere` is by service. */
export async function startTap(
  upstream: string,
  callers: readonly string[],
  elsewhere: Record<string, string | undefined> = {},
): Promise<Tap> {
  async function relay(caller: string, incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method = "", headers } = incoming;
    const url = new URL(upstream + incoming.url);
    const credential =
      /Credential=([^,]+)/.exec(headers.authorization ?? "")?.[1] ?? url.searchParams.get("X-Amz-Credential") ?? "";
    const service = credential.split("/")[3] ?? "";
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
      const sent = request((elsewhere[service] ?? upstream) + incoming.url, {
        method,
        headers: { ...kept, "content-length": Buffer.byteLength(body) },
      });
      const [answer] = await once(sent.end(body), "response");
      return { status: answer.statusCode, headers: answer.headers, body: Buffer.concat(await answer.toArray()) };
    }
    if (tap.delayMs > 0) await sleep(tap.delayMs);
    const answer = await (tap.interfere ? tap.interfere(call, forward) : forward()).catch(() => undefined);
    [call.status, call.endedAt] = [answer?.status, performance.now()];
    if (answer?.breakAt)
      response
        .writeHead(answer.status, answer.headers)
        .write(answer.body.slice(0, answer.breakAt), () => response.destroy());
    else if (answer)
      response
        .writeHead(answer.status, answer.headers ?? { "content-type": "application/x-amz-json-1.0" })
        .end(answer.body);
    else response.destroy();
  }
  const servers = callers.map((caller) =>
    createServer((incoming, response) => relay(caller, incoming, response)).listen(0, "127.0.0.1"),
  );
  await Promise.all(servers.map((server) => once(server, "listening")));
  const tap: Tap = {
    endpoints: Object.fromEntries(
      servers.map((server, i) => [callers[i], `http://127.0.0.1:${(server.address() as AddressInfo).port}`]),
    ),
    calls: [],
    delayMs: 0,
    interfere: undefined,
    close() {
      for (const server of servers) server.close().closeAllConnections();
    },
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
