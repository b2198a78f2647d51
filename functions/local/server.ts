import { isUtf8 } from "node:buffer";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { ByteStream } from "../../shared/base/bytes.ts";
import { systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { LIMITS } from "../../shared/base/limits.ts";
import { hasUsableToken } from "../../shared/ledger/access/tokens.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { DIRECT_PATH } from "../../shared/storage/local/file-blobs.ts";
import { type ApiEvent, type ApiResult, bodyTooLarge, errorResult, jsonResult } from "../api/http.ts";
import { type FolderOptions, type FolderStore, openFolder } from "./folder-store.ts";

export interface ServeOptions extends FolderOptions {
  folder: string;
  host: string;
  port: number;
  /** What to show at `/`. It holds no records, so it needs no token. */
  page?: { headers: Record<string, string>; body(): ByteStream };
}

export interface LocalServer {
  url: string;
  /** Finishes the requests in flight, seals, and closes the store. */
  close(): Promise<void>;
}

const UPKEEP_MS = 30_000;
const INBOX_MS = 1000;
const ANCHOR_MS = 1000;
const CLOSE_WAIT_MS = 5000;

function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Serves a folder's store over HTTP, with the same handlers that run on Lambda. */
export async function serve(options: ServeOptions): Promise<LocalServer> {
  const { host, port } = options;
  const requireToken = options.requireToken || !isLoopback(host);
  const folder = await openFolder(options.folder, { ...options, requireToken });
  let requests = 0;
  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 65_000 }, (request, response) => {
    answer(folder, { ...options, requireToken }, String(++requests), request, response).catch((error: unknown) => {
      if (response.headersSent) response.destroy();
      else send(response, errorResult(asFailure(error)));
    });
  });
  // Ends a stalled connection, but not a long upload that is making progress.
  server.setTimeout(300_000);
  try {
    if (requireToken && !(await hasUsableToken(folder.store))) {
      const why = isLoopback(host) ? "Tokens are required" : `Listening on ${host} needs a token`;
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        `${why}, and the store has none; run \`threadseal token create\` first`,
      );
    }
    await once(server.listen(port, host), "listening").catch((error: unknown) => {
      const cause = systemCode(error) === "EADDRINUSE" ? "it is in use; pick another with --port" : systemCode(error);
      throw new ThreadsealError("ERR_UNAVAILABLE", `Cannot listen on ${host} port ${port}: ${cause}`);
    });
  } catch (error) {
    await folder.close();
    throw error;
  }

  const report = (error: unknown): void => options.onFault?.(asFailure(error));
  const stopping = new AbortController();
  async function repeat(work: () => Promise<unknown>, everyMs: number): Promise<void> {
    while (!stopping.signal.aborted) {
      await work().catch(report);
      await sleep(everyMs, undefined, { signal: stopping.signal }).catch(() => {});
    }
  }
  const background = Promise.all([
    folder.catchUpSeals().catch(report),
    repeat(() => folder.resume().then(folder.tidy), UPKEEP_MS),
    repeat(folder.expireIfDue, UPKEEP_MS),
    repeat(folder.checkInbox, INBOX_MS),
    repeat(folder.anchorIfDue, ANCHOR_MS),
  ]);

  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close() {
      stopping.abort();
      const closed = once(server.close(), "close");
      const idlers = setInterval(() => server.closeIdleConnections(), 20);
      const stragglers = setTimeout(() => server.closeAllConnections(), CLOSE_WAIT_MS);
      await closed;
      clearInterval(idlers);
      clearTimeout(stragglers);
      await background;
      await folder.close();
    },
  };
}

async function answer(
  folder: FolderStore,
  { requireToken = false, page }: ServeOptions,
  requestId: string,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  refuseWebPages(request, requireToken);
  const { url = "/", method = "GET" } = request;
  if (page && url === "/" && method === "GET") return pipeline(page.body(), response.writeHead(200, page.headers));
  if (url.startsWith(DIRECT_PATH)) return transfer(folder, request, response);
  const bytes = await readBody(request);
  // UTF-16 without a mark passes for UTF-8, but has a zero in its first character.
  const isText = isUtf8(bytes) && bytes[0] !== 0 && bytes[1] !== 0;
  const split = url.includes("?") ? url.indexOf("?") : url.length;
  const event: ApiEvent = {
    rawPath: url.slice(0, split),
    rawQueryString: url.slice(split + 1),
    headers: request.headers as ApiEvent["headers"],
    body: bytes.toString(isText ? "utf8" : "base64"),
    isBase64Encoded: !isText,
    requestContext: { requestId, http: { method } },
  };
  send(response, await folder.handle(event));
}

/**
 * A page on another site can send requests here, and by pointing its own name at 127.0.0.1 can read
 * the answers too. The first shows in `Origin`, the second in `Host`. With tokens, any name may be used.
 */
function refuseWebPages({ headers: { host = "", origin } }: IncomingMessage, requireToken: boolean): void {
  if (!requireToken && !isLoopback(host.replace(/:\d+$/, ""))) {
    throw new ThreadsealError("ERR_FORBIDDEN", "The Host header must be localhost or a loopback address");
  }
  if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`) {
    throw new ThreadsealError("ERR_FORBIDDEN", "The Origin header names another site, which may not call this server");
  }
}

/** Past the limit it refuses at once, and lets the rest drain unkept so that the client gets to read why. */
function readBody(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = [];
    let size = 0;
    const refuse = (): void => {
      request.removeAllListeners("data").resume();
      reject(bodyTooLarge());
    };
    if (Number(request.headers["content-length"]) > LIMITS.requestBytes) return refuse();
    request.on("data", (piece: Buffer) => {
      size += piece.length;
      if (size > LIMITS.requestBytes) refuse();
      else pieces.push(piece);
    });
    request.on("end", () => resolve(pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces)));
    request.on("error", reject);
  });
}

/** Does S3's part in a presigned transfer. */
async function transfer({ blobs }: FolderStore, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const url = String(request.url);
  if (request.method === "PUT") {
    await blobs.receive(url, request.iterator({ destroyOnReturn: false })).finally(() => request.resume());
    return send(response, jsonResult({ ok: true, data: {} }));
  }
  // The one kind of range that a download which was broken off asks for.
  const start = Number(/^bytes=(\d{1,15})-$/.exec(request.headers.range ?? "")?.[1] ?? 0);
  const { size, data } = await blobs.deliver(url, start);
  if (start > 0 && start >= size) return void response.writeHead(416, { "content-range": `bytes */${size}` }).end();
  response.writeHead(start > 0 ? 206 : 200, {
    ...(start > 0 && { "content-range": `bytes ${start}-${size - 1}/${size}` }),
    "content-length": size - start,
    // Recorded content must never run as a page of this origin.
    "content-type": "application/octet-stream",
    "content-disposition": "attachment",
    "x-content-type-options": "nosniff",
  });
  await pipeline(data, response);
}

function send(response: ServerResponse, { statusCode, headers, body, isBase64Encoded }: ApiResult): void {
  const content = isBase64Encoded ? Buffer.from(body, "base64") : body;
  response.writeHead(statusCode, { "content-length": Buffer.byteLength(content), ...headers }).end(content);
}
