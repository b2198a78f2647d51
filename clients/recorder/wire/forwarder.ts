// Sends the program's requests on as they are, over connections that are kept open.
import http from "node:http";
import http2 from "node:http2";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import type { TLSSocket } from "node:tls";
import type { Destination, Dialer } from "./dialer.ts";
import { byName, forHttp2, type HeaderList, listFrom, listOf, without } from "./headers.ts";
import { portOf } from "./hosts.ts";

export interface Outgoing extends Destination {
  method: string;
  path: string;
  host: string;
  /** Those that are end to end. */
  headers: HeaderList;
  body: Uint8Array;
  /** What follows `body`, if that is not all of it. */
  rest?: Readable;
  /** HTTP/2 is used only where the program used it, and the host speaks it. */
  isHttp2: boolean;
}

export interface LiveAnswer {
  status: number;
  reason?: string;
  headers: HeaderList;
  body: Readable;
  /** Filled once the body has ended. */
  trailers: HeaderList;
  /** HTTP/2 ended it with its headers, which is how gRPC says no. */
  isHeadersOnly?: boolean;
}

export class Forwarder {
  readonly #dialer: Dialer;
  readonly #agents = new Map<string, http.Agent>();
  readonly #sessions = new Map<string, Promise<http2.ClientHttp2Session | undefined>>();

  constructor(dialer: Dialer) {
    this.#dialer = dialer;
  }

  async send(outgoing: Outgoing, signal: AbortSignal): Promise<LiveAnswer> {
    const [{ body, rest, method }, key] = [outgoing, keyOf(outgoing)];
    const hasLength = !rest && (body.length > 0 || /^(?:POST|PUT|PATCH)$/.test(method));
    const isStated = byName(outgoing.headers)["content-length"] === String(body.length);
    const headers: HeaderList =
      hasLength && !isStated
        ? [...without(outgoing.headers, /^content-length$/), ["Content-Length", String(body.length)]]
        : outgoing.headers;
    const session = outgoing.isHttp2 ? await this.#http2To(outgoing, key) : undefined;
    return session
      ? overHttp2(session, { ...outgoing, headers }, signal)
      : this.#overHttp1({ ...outgoing, headers }, key, signal);
  }

  async speaksHttp2(destination: Destination): Promise<boolean> {
    return (await this.#http2To(destination, keyOf(destination))) !== undefined;
  }

  #overHttp1(outgoing: Outgoing, key: string, signal: AbortSignal): Promise<LiveAnswer> {
    const { origin, via, method, rest } = outgoing;
    // Many proxies connect to no port but 443, and take plain requests whole.
    const parent = origin.protocol === "http:" ? this.#dialer.proxyFor(outgoing) : undefined;
    const proxy = parent?.url.protocol.startsWith("http") ? parent : undefined;
    const headers: HeaderList = [["Host", outgoing.host], ...outgoing.headers];
    if (proxy?.authorization) headers.push(["Proxy-Authorization", proxy.authorization]);
    if (rest && !("content-length" in byName(headers))) headers.push(["Transfer-Encoding", "chunked"]);
    const agent =
      this.#agents.get(key) ??
      agentOver(() => (proxy ? this.#dialer.toProxy(proxy) : this.#dialer.open({ origin, via })));
    this.#agents.set(key, agent);
    const path = proxy ? origin.origin + outgoing.path : outgoing.path;
    return new Promise((resolve, reject) => {
      const options = { host: origin.hostname, port: portOf(origin), method, path, agent, signal, timeout: 0 };
      const sent = http.request({ ...options, headers: headers.flat(), maxHeaderSize: 1 << 20 }, (answer) => {
        const trailers: HeaderList = [];
        answer.on("end", () => trailers.push(...listOf(answer.rawTrailers)));
        const { statusCode: status = 0, statusMessage: reason, rawHeaders } = answer;
        resolve({ status, reason, headers: listOf(rawHeaders), body: answer, trailers });
      });
      // A request that still waits for its connection would not hear of this until it has one.
      signal.addEventListener("abort", () => reject(signal.reason));
      writeBody(sent.on("error", reject), outgoing);
    });
  }

  /** Undefined if the host does not speak HTTP/2. */
  #http2To(destination: Destination, key: string): Promise<http2.ClientHttp2Session | undefined> {
    const opening: Promise<http2.ClientHttp2Session | undefined> =
      this.#sessions.get(key) ??
      this.#openHttp2(destination, () => this.#sessions.get(key) === opening && this.#sessions.delete(key));
    this.#sessions.set(key, opening);
    return opening;
  }

  async #openHttp2(destination: Destination, forget: () => unknown): Promise<http2.ClientHttp2Session | undefined> {
    const socket = await this.#dialer.open(destination, ["h2", "http/1.1"]).catch((error: unknown) => {
      forget();
      throw error;
    });
    if (destination.origin.protocol === "https:" && (socket as TLSSocket).alpnProtocol !== "h2")
      return void socket.destroy();
    return new Promise((resolve) => {
      const session = http2.connect(destination.origin, { createConnection: () => socket, maxSessionMemory: 512 });
      const gone = (): void => {
        forget();
        resolve(undefined);
      };
      session
        .once("remoteSettings", () => resolve(session))
        .on("error", gone)
        .on("goaway", gone)
        .on("close", gone);
    });
  }
}

function keyOf({ origin, via }: Destination): string {
  return `${origin.origin} ${via?.url} ${via?.authorization}`;
}

function agentOver(open: () => Promise<Socket>): http.Agent {
  const createConnection = (_: unknown, done: (error: unknown, socket?: Socket) => void): void =>
    void open().then((socket) => done(null, socket), done);
  return Object.assign(new http.Agent({ keepAlive: true, timeout: 30_000 }), { createConnection });
}

function writeBody(request: Writable, { body, rest }: Outgoing): void {
  if (!rest) return void request.end(body.length > 0 ? body : undefined);
  request.write(body);
  rest.pipe(request);
}

function overHttp2(session: http2.ClientHttp2Session, outgoing: Outgoing, signal: AbortSignal): Promise<LiveAnswer> {
  const { method, path, host, headers, body, rest } = outgoing;
  const endStream = !rest && body.length === 0;
  return new Promise((resolve, reject) => {
    const head = { ...forHttp2(headers), ":method": method, ":path": path, ":authority": host };
    const [stream, trailers] = [session.request(head, { signal, endStream }), [] as HeaderList];
    stream.on("trailers", (given) => trailers.push(...listFrom(given)));
    stream.on("response", (answer, flags) => {
      const isHeadersOnly = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0;
      resolve({ status: Number(answer[":status"]), headers: listFrom(answer), body: stream, trailers, isHeadersOnly });
    });
    stream.on("error", reject).on("close", () => reject(new Error("it closed the stream")));
    if (!endStream) writeBody(stream, outgoing);
  });
}
