// The forward proxy of one run, and a listener for each base URL, all on loopback. They speak HTTP/1.1 and HTTP/2.
import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { MiB } from "../../../shared/base/limits.ts";
import { errorResponse } from "../../../shared/capture/exchange.ts";
import { EARLY_HEADER } from "../hooks/settings.ts";
import type { Session } from "../session.ts";
import type { Authority } from "./authority.ts";
import type { Upstream } from "./base-urls.ts";
import type { Destination, Dialer } from "./dialer.ts";
import { Forwarder } from "./forwarder.ts";
import { byName, type HeaderList, listOf, without } from "./headers.ts";
import { isLoopback, parseUrl, portOf } from "./hosts.ts";
import { Listener, type Mapped } from "./listener.ts";
import { basicAuthorization } from "./own-proxy.ts";
import { Reply } from "./reply.ts";
import { isSameUser } from "./same-user.ts";
import { type Incoming, serveListened, serveProxied, type Wire } from "./serve.ts";
import { stepRoutes } from "./step-routes.ts";
import type { Traffic } from "./traffic.ts";
import { join, peek, Tunnels } from "./tunnels.ts";

/** On a socket: where the tunnel that it is in leads. HTTP/2 shows a stand-in for the socket, so a map would not do. */
const TUNNEL = Symbol("tunnel");
type Connection = Socket & { [TUNNEL]?: Destination };

type Route =
  { to: Destination; path: string } | { listener: Listener; mapped: Mapped } | "steps" | "stranger" | "outside";

const STRANGER = errorResponse(
  407,
  "This proxy belongs to one run, and takes the credentials in that run's proxy variables",
);
const CHALLENGE = 'Basic realm="threadseal"';
const OUTSIDE = errorResponse(404, "This path is not under the base URL that the program was given");

export class RunProxy {
  readonly listeners: Listener[] = [];
  readonly tunnels: Tunnels;
  port = 0;
  readonly #password = randomBytes(16).toString("hex");
  readonly authorization = `Basic ${Buffer.from(`threadseal:${this.#password}`).toString("base64")}`;
  readonly #wire: Wire;
  readonly #dialer: Dialer;
  #steps: ReturnType<typeof stepRoutes>;
  readonly #doors: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #work = new Map<Promise<void>, { reply: Reply; session: Session }>();
  readonly #http2 = http2.createServer({ maxSessionMemory: 512 }, (request, response) =>
    this.#onRequest(request, new Reply(response)),
  );
  readonly #http1 = http
    .createServer({ requestTimeout: 0, keepAliveTimeout: 0, maxHeaderSize: MiB, requireHostHeader: false })
    .on("request", (request, response) => this.#onRequest(request, new Reply(response)))
    .on("connect", (request, socket, early) => this.#takeOver(socket as Socket, early, () => this.#onConnect(request)))
    .on("upgrade", (request, socket, early) => this.#takeOver(socket as Socket, early, () => this.#onUpgrade(request)));

  constructor(session: Session, traffic: Traffic, dialer: Dialer, authority: Authority) {
    this.#wire = { session, traffic, forwarder: new Forwarder(dialer) };
    this.#dialer = dialer;
    this.#steps = stepRoutes(session);
    this.tunnels = new Tunnels(this.#wire, dialer, authority, (socket, destination) =>
      this.#read(Object.assign(socket, { [TUNNEL]: destination })),
    );
  }

  /** What the proxy variables get. */
  get url(): string {
    return `http://threadseal:${this.#password}@127.0.0.1:${this.port}`;
  }

  async listen(upstreams: readonly Upstream[]): Promise<void> {
    this.port = await this.#openDoor();
    for (const upstream of upstreams) this.listeners.push(new Listener(upstream, await this.#openDoor()));
  }

  /** Later requests go to another session, also on the connections that clients have kept. */
  handOver(session: Session, traffic: Traffic): void {
    Object.assign(this.#wire, { session, traffic });
    this.#steps = stepRoutes(session);
    this.tunnels.closeUnread();
  }

  /** Gives an earlier session's requests a moment to end, and then breaks them off. */
  async finish(session: Session, patienceMs: number): Promise<void> {
    const open = [...this.#work].filter(([, each]) => each.session === session);
    const timer = setTimeout(() => {
      for (const [, { reply }] of open) reply.breakOff();
    }, patienceMs);
    await Promise.all(open.map(([work]) => work));
    clearTimeout(timer);
  }

  /** Breaks off the calls that are still open, and waits until each has handed over its record. */
  async close(): Promise<void> {
    for (const door of this.#doors) door.close();
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.destroy().on("close", resolve)));
    await Promise.all(closed);
    // Only now, so that the record says that the caller left, and not the upstream.
    await new Promise(setImmediate);
    this.#dialer.close();
    await Promise.all(this.#work.keys());
  }

  async #openDoor(): Promise<number> {
    const door = createServer({ noDelay: true }, (socket) => {
      this.#sockets.add(socket.on("close", () => this.#sockets.delete(socket)).on("error", () => {}));
      this.#read(socket);
    });
    this.#doors.push(door);
    await once(door.listen(0, "127.0.0.1"), "listening");
    return (door.address() as AddressInfo).port;
  }

  #read(socket: Socket): void {
    void peek(socket).then((first) => {
      if (first?.toString("latin1", 0, 3) === "PRI") this.#http2.emit("connection", socket);
      else if (first && this.#http1.emit("connection", socket)) socket.resume();
    });
  }

  #takeOver(socket: Socket, early: Buffer, work: () => Promise<void>): void {
    socket.on("error", () => {}).pause();
    if (early.length > 0) socket.unshift(early);
    work().catch(() => socket.destroy());
  }

  #onRequest(request: Incoming, reply: Reply): void {
    const work = this.#serve(request, reply)
      .catch(() => reply.breakOff())
      .finally(() => this.#work.delete(work));
    this.#work.set(work, { reply, session: this.#wire.session });
  }

  async #serve(request: Incoming, reply: Reply): Promise<void> {
    const wire = { ...this.#wire };
    const route = await this.#routeOf(request);
    if (route === "stranger") return reply.challenge(STRANGER, CHALLENGE);
    if (route === "outside") return reply.answer(OUTSIDE);
    if (route === "steps") return reply.answer(await this.#steps(request));
    if ("to" in route) return serveProxied(wire, request, reply, route.to, route.path);
    return serveListened(wire, request, reply, route.listener, route.mapped);
  }

  #hasCredentials({ headers }: Incoming): boolean {
    const given = Buffer.from(String(headers["proxy-authorization"]).replace(/^basic/i, "Basic"));
    return given.length === this.authorization.length && timingSafeEqual(given, Buffer.from(this.authorization));
  }

  /** Browsers on Linux follow the proxy variables, but drop the credentials in them. */
  async #isProgram(request: Incoming): Promise<boolean> {
    if ((request.socket as Connection)[TUNNEL] || this.#hasCredentials(request)) return true;
    return /^Mozilla\//.test(request.headers["user-agent"] ?? "") && isSameUser(request.socket);
  }

  /** A request for a proxy that comes inside a tunnel shows that the tunnel leads to a proxy of the program's own. */
  #ownProxyOf({ socket, headers }: Incoming): Destination["via"] {
    const tunnel = (socket as Connection)[TUNNEL];
    return tunnel && { url: tunnel.origin, authorization: headers["proxy-authorization"] };
  }

  #listenerAt(origin: URL | undefined): Listener | undefined {
    return origin && isLoopback(origin) ? this.listeners.find(({ port }) => port === portOf(origin)) : undefined;
  }

  async #routeOf(request: Incoming): Promise<Route> {
    const [socket, target] = [request.socket as Connection, request.url ?? ""];
    const tunnel = socket[TUNNEL];
    const door = tunnel
      ? this.#listenerAt(tunnel.origin)
      : this.listeners.find(({ port }) => port === socket.localPort);
    if (door) return this.#routeAt(door, request, target, tunnel !== undefined);
    const [, named, rest = ""] = /^(https?:\/\/[^/?#]+)(.*)$/is.exec(target) ?? [];
    if (named === undefined) {
      if (tunnel) return { to: tunnel, path: target };
      return this.#hasCredentials(request) ? "steps" : "stranger";
    }
    if (!(await this.#isProgram(request))) return "stranger";
    const [origin, path] = [new URL(named), rest.replace(/^(?=\?|$)/, "/")];
    if (isLoopback(origin) && portOf(origin) === this.port)
      return this.#hasCredentials(request) && path.startsWith("/steps") ? "steps" : "outside";
    const listener = this.#listenerAt(origin);
    if (listener) return this.#routeAt(listener, request, path, true);
    return {
      to: { origin, via: origin.origin === tunnel?.origin.origin ? tunnel.via : this.#ownProxyOf(request) },
      path,
    };
  }

  /** A program may keep only its base URL's origin. A web page can reach loopback under a name of its own. */
  async #routeAt(listener: Listener, request: Incoming, path: string, isProgram: boolean): Promise<Route> {
    const { host = request.headers[":authority"], origin } = request.headers;
    const isLocal = /^(?:127\.0\.0\.1|localhost)(?::\d+)?$/.test(String(host));
    const mayLackSecret = async () =>
      !listener.lendsCredentials && !origin && (isProgram || isSameUser(request.socket));
    const mapped = isLocal && (listener.hasSecret(path) || (await mayLackSecret())) && listener.map(path);
    return mapped ? { listener, mapped } : "outside";
  }

  async #onConnect(request: http.IncomingMessage): Promise<void> {
    const { socket, headers, url: address = "" } = request;
    if (!(await this.#isProgram(request))) return refuse(socket, 407, `Proxy-Authenticate: ${CHALLENGE}\r\n`);
    if (!/^[^/?#@]+:\d+$/.test(address) || !parseUrl(`http://${address}`)) return refuse(socket, 400);
    if (!headers[EARLY_HEADER]) socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
    await this.tunnels.open(socket, address, this.#ownProxyOf(request), headers["user-agent"] ?? "");
  }

  async #onUpgrade(request: http.IncomingMessage): Promise<void> {
    const { socket, method = "GET", url = "" } = request;
    const headers = listOf(request.rawHeaders);
    // Java offers HTTP/2 with each plain request, and does as well without. So it is read again, as an ordinary one.
    if (!/websocket/i.test(String(request.headers.upgrade)) && request.headers["http2-settings"] !== undefined) {
      socket.unshift(headOf(method, url, without(headers, /^(?:upgrade|connection|http2-settings)$/)));
      return this.#read(socket);
    }
    const route = await this.#routeOf(request);
    if (typeof route === "string") return refuse(socket, route === "stranger" ? 407 : 404);
    const target = "to" in route ? undefined : route.listener.upstream.target;
    const [to, path] = "to" in route ? [route.to, route.path] : [target && { origin: target }, route.mapped.sent];
    if (!to) return refuse(socket, 502);
    const { traffic, session } = this.#wire;
    const isToModel =
      !("to" in route) || traffic.goesToProvider({ origin: to.origin, method, path, headers: byName(headers) });
    const refusal =
      !isToModel && traffic.isProgramsOwn(to.origin) ? undefined : traffic.letOut("websocket", to.origin, isToModel);
    if (refusal) {
      session.fail(refusal);
      return refuse(socket, 400);
    }
    const lent = target && !request.headers.authorization && basicAuthorization(target);
    const own: HeaderList = target
      ? [["Host", target.host], ...(lent ? [["Authorization", lent] as HeaderList[number]] : [])]
      : [];
    const upstream = await this.#dialer.open(to);
    upstream.write(headOf(method, path, [...own, ...without(headers, target ? /^(?:proxy-.*|host)$/ : /^proxy-/)]));
    join(socket, upstream);
  }
}

function headOf(method: string, path: string, headers: HeaderList): Buffer {
  return Buffer.from(
    `${method} ${path} HTTP/1.1\r\n${headers.map((header) => `${header.join(": ")}\r\n`).join("")}\r\n`,
    "latin1",
  );
}

function refuse(socket: Socket, status: number, headers = ""): void {
  socket
    .resume()
    .end(`HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\n${headers}Content-Length: 0\r\nConnection: close\r\n\r\n`);
}
