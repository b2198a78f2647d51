// What becomes of a connection that the program opens through the proxy: it is read as HTTP, or passes untouched.
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { messageOf, systemCode } from "../../../shared/base/errors.ts";
import type { UnrecordedKind } from "../../../shared/calls/run-marks.ts";
import type { Authority } from "./authority.ts";
import type { Destination, Dialer } from "./dialer.ts";
import { addressOf, bareHost, portOf } from "./hosts.ts";
import { ignoresCaVariables, isOtherProtocol } from "./purposes.ts";
import type { Wire } from "./serve.ts";

const TLS_HANDSHAKE = 0x16;
/** A first packet may end inside the request line. */
const HTTP_START = /^(?:[A-Z]{3,16} [/*h]|[A-Z ]{1,8}$|CONNECT )/;
const REJECTED_CERTIFICATE = /ALERT_(?:UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_UNKNOWN|DECRYPT_ERROR)/;
/** How long a client may stay silent before the server is asked whether it speaks first. */
const SILENCE_MS = 1000;

/** Gives the first bytes and puts them back, or undefined if the connection ends first. */
export function peek(socket: Socket): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const ended = (): void => resolve(undefined);
    socket.once("close", ended).once("data", (first: Buffer) => {
      socket.off("close", ended).pause().unshift(first);
      resolve(first);
    });
    socket.resume();
  });
}

export function join(a: Socket, b: Socket): void {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ] as const) {
    from.allowHalfOpen = true;
    from.on("close", () => to.destroySoon()).pipe(to);
  }
  if (a.destroyed || b.destroyed) for (const socket of [a, b]) socket.destroy();
}

export class Tunnels {
  /** Hosts whose client turned the run's CA down, and so lost a connection. */
  readonly rejected = new Set<string>();
  readonly #wire: Wire;
  readonly #dialer: Dialer;
  readonly #authority: Authority;
  readonly #read: (socket: Socket, destination: Destination) => void;
  readonly #probes = new Map<string, Promise<boolean>>();
  readonly #unread = new Set<Socket>();

  /** `read` takes a connection that carries plain HTTP. */
  constructor(
    wire: Wire,
    dialer: Dialer,
    authority: Authority,
    read: (socket: Socket, destination: Destination) => void,
  ) {
    this.#wire = wire;
    this.#dialer = dialer;
    this.#authority = authority;
    this.#read = read;
  }

  /** `address` is the `host:port` of the CONNECT, and `client` its User-Agent. */
  async open(socket: Socket, address: string, via: Destination["via"], client: string): Promise<void> {
    const [plain, secure] = ["http", "https"].map((scheme) => ({ origin: new URL(`${scheme}://${address}`), via })) as [
      Destination,
      Destination,
    ];
    const first =
      isOtherProtocol(portOf(plain.origin)) && !this.#wire.traffic.isModelHost(plain.origin)
        ? "other"
        : await this.#firstWord(socket, secure);
    if (first === undefined) return;
    if (first !== "other" && HTTP_START.test(first.toString("latin1", 0, 24))) return this.#read(socket, plain);
    if (first === "other" || first[0] !== TLS_HANDSHAKE) return this.untouched(socket, secure, "other");
    if (!(await this.#mayRead(secure, client))) return this.untouched(socket, secure, "unread");

    const secureContext = await this.#authority.contextFor(bareHost(secure.origin));
    // The server's order decides, so HTTP/2 is spoken only to a client that offers nothing else.
    const inner = new TLSSocket(socket, { isServer: true, secureContext, ALPNProtocols: ["http/1.1", "h2"] });
    inner.on("error", (error) => {
      if (REJECTED_CERTIFICATE.test(systemCode(error) ?? "")) this.rejected.add(secure.origin.host);
      inner.destroy();
    });
    // Only a tls.Server clears this flag, and HTTP/2 waits until it is clear.
    inner.once("secure", () => this.#read(Object.assign(inner, { secureConnecting: false }), secure));
  }

  /** Connects the program to the host, unless a replay must refuse that. */
  async untouched(socket: Socket, destination: Destination, kind: UnrecordedKind): Promise<void> {
    const [{ traffic, session }, { origin }] = [this.#wire, destination];
    const refusal = traffic.isProgramsOwn(origin) && kind === "other" ? undefined : traffic.letOut(kind, origin);
    if (refusal) session.fail(refusal);
    const upstream = refusal
      ? undefined
      : await this.#dialer.plain(destination).catch((error: unknown) => {
          traffic.unreachable.set(origin.host, systemCode(error) ?? messageOf(error));
        });
    if (kind === "unread") this.#unread.add(socket.on("close", () => this.#unread.delete(socket)));
    if (upstream) join(socket, upstream);
    else socket.destroy();
  }

  /** What may pass unread was decided under the rules of that time. */
  closeUnread(): void {
    for (const socket of this.#unread) socket.destroy();
  }

  /** The client's first bytes; or `other` if it waits for the server's, as for SSH or mail. */
  async #firstWord(socket: Socket, destination: Destination): Promise<Buffer | "other" | undefined> {
    const trials: Promise<Socket>[] = [];
    let timer: NodeJS.Timeout | undefined;
    const serverSpeaks = new Promise<"other">((resolve) => {
      if (this.#wire.traffic.refused.test(addressOf(destination.origin))) return;
      timer = setTimeout(() => {
        const trial = this.#dialer.plain(destination);
        trials.push(trial);
        trial.then((upstream) => upstream.once("data", () => resolve("other"))).catch(() => {});
      }, SILENCE_MS);
    });
    const first = await Promise.race([peek(socket), serverSpeaks]);
    clearTimeout(timer);
    for (const trial of trials) trial.then((upstream) => upstream.destroy()).catch(() => {});
    if (first === "other") socket.pause().removeAllListeners("data");
    return first;
  }

  /** A client that would not take the run's certificate must never be shown it, since it would lose the connection. */
  async #mayRead(destination: Destination, client: string): Promise<boolean> {
    const [{ traffic, session }, { origin }] = [this.#wire, destination];
    if (ignoresCaVariables(client) || this.rejected.has(origin.host)) return false;
    if (session.isReplaying && traffic.isInRecord(origin)) return true;
    if (traffic.isPassed(origin) && !traffic.isModelHost(origin)) return false;
    if (traffic.refused.test(addressOf(origin))) return true;
    // A host that cannot be reached is read all the same, so that the failed call is recorded, and is asked again next time.
    const probe =
      this.#probes.get(origin.host) ??
      this.#dialer.canStandIn(destination).catch(() => this.#probes.delete(origin.host));
    this.#probes.set(origin.host, probe);
    return probe;
  }
}
