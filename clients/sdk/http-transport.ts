import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { pipeline } from "node:stream/promises";
import { IAM_PREFIX } from "../../functions/routes.ts";
import { type ByteStream, collect } from "../../shared/base/bytes.ts";
import { messageOf, systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import type { Authorize } from "./aws-signing.ts";
import { failureIn } from "./envelope.ts";
import type { Transport } from "./transport.ts";

/** A connection that carries nothing for this long is given up. */
const IDLE_MS = 120_000;

function bearer(token: string): Authorize {
  const secret = token.trim();
  if (!/^[!-~]*$/.test(secret))
    throw new ThreadsealError("ERR_INVALID_INPUT", "The token holds characters that no token has");
  return async (_target, _method, headers) => (secret ? { ...headers, authorization: `Bearer ${secret}` } : headers);
}

export async function httpTransport(url: string, token: string | undefined): Promise<Transport> {
  const base = URL.canParse(url) ? new URL(url) : undefined;
  if (!base || !/^https?:$/.test(base.protocol))
    throw new ThreadsealError("ERR_INVALID_INPUT", "The store's URL must start with http:// or https://");
  // The origin leaves out any password, so it is safe in messages.
  const root = base.origin + base.pathname.replace(/(?:\/api\/v1)?\/*$/, "");
  const authorize = root.endsWith(IAM_PREFIX)
    ? (await import("./aws-signing.ts")).awsSigning(base)
    : bearer(token ?? decodeURIComponent(base.password));
  const agents = {
    http: new http.Agent({ keepAlive: true, timeout: 30_000 }),
    https: new https.Agent({ keepAlive: true, timeout: 30_000 }),
  };

  function unreachable(target: URL, error: unknown): ThreadsealError {
    if (error instanceof ThreadsealError) return error;
    return new ThreadsealError(
      "ERR_UNAVAILABLE",
      `Cannot reach ${target.origin}: ${systemCode(error) ?? messageOf(error)}`,
      { cause: error },
    );
  }

  function send(
    target: URL,
    method: string,
    headers: Record<string, string>,
    body?: string | ByteStream,
  ): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      const [module, agent] = target.protocol === "https:" ? [https, agents.https] : [http, agents.http];
      const fail = (error: unknown): void => reject(unreachable(target, error));
      const request = module.request(target, { method, headers, agent, timeout: IDLE_MS }, resolve);
      request.on("error", fail).on("timeout", () => request.destroy(new Error("it did not answer in time")));
      if (body === undefined || typeof body === "string") request.end(body);
      else pipeline(body, request).catch(fail);
    });
  }

  async function* bodyOf(target: URL, response: IncomingMessage): AsyncGenerator<Uint8Array> {
    try {
      yield* response;
    } catch (error) {
      throw unreachable(target, error);
    }
  }

  async function readAnswer(target: URL, response: IncomingMessage): Promise<{ statusCode: number; body: string }> {
    return {
      statusCode: response.statusCode ?? 0,
      body: new TextDecoder().decode(await collect(bodyOf(target, response))),
    };
  }

  /** A transfer URL carries its own authority. The token stays out, since the URL may be another host's. */
  const direct = (url: string): URL => new URL(url.startsWith("/") ? root + url : url);

  return {
    pollMs: 500,
    remote: true,
    async request({ method, path, query, headers, body }) {
      const target = new URL(`${root}${path}${query && `?${query}`}`);
      const response = await send(target, method, await authorize(target, method, headers, body), body);
      if (response.statusCode !== 303 || !response.headers.location) return readAnswer(target, response);
      // The answer was too large for Lambda, and waits in the bucket.
      const place = direct(response.resume().headers.location ?? "");
      return readAnswer(place, await send(place, "GET", {}));
    },
    async upload(url, data, size) {
      const answer = await readAnswer(
        direct(url),
        await send(direct(url), "PUT", { "content-length": String(size) }, data),
      );
      if (answer.statusCode !== 200) throw failureIn(answer);
    },
    async *download(url, start = 0) {
      const response = await send(direct(url), "GET", start > 0 ? { range: `bytes=${start}-` } : {});
      if (response.statusCode !== 200 && response.statusCode !== 206)
        throw failureIn(await readAnswer(direct(url), response));
      // A server may answer a range with the whole.
      let unwanted = response.statusCode === 200 ? start : 0;
      for await (const piece of bodyOf(direct(url), response)) {
        if (piece.length > unwanted) yield piece.subarray(unwanted);
        unwanted = Math.max(0, unwanted - piece.length);
      }
    },
    async close() {
      agents.http.destroy();
      agents.https.destroy();
    },
  };
}
