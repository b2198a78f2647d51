// Opens connections as the program would have: through the user's own proxy, and under the user's own roots.
import { once } from "node:events";
import http from "node:http";
import net, { type Socket } from "node:net";
import tls, { type SecureContext, type TLSSocket } from "node:tls";
import { percentDecoded } from "../../../shared/capture/exchange.ts";
import { addressOf, bareHost, portOf } from "./hosts.ts";
import type { ParentProxy, ProxyChooser } from "./own-proxy.ts";

export interface Destination {
  origin: URL;
  /** A proxy that the program's own code named. */
  via?: ParentProxy;
}

/** The codes of a TLS handshake that failed, as against a host that was not reached. */
const REFUSED_HANDSHAKE = /^ERR_(?:SSL|TLS)_|CERT|^UNABLE_TO_|^INVALID_(?:CA|PURPOSE)$/;

export class Dialer {
  readonly #chooseProxy: ProxyChooser;
  readonly #roots: () => string[];
  readonly #sockets = new Set<Socket>();
  #context: SecureContext | undefined;

  /** `roots` is called once, and only if some host is reached over TLS. */
  constructor(chooseProxy: ProxyChooser, roots: () => string[]) {
    this.#chooseProxy = chooseProxy;
    this.#roots = roots;
  }

  proxyFor({ origin, via }: Destination): ParentProxy | undefined {
    return via ?? this.#chooseProxy(origin);
  }

  /** A connection that carries bytes as they are. */
  async plain(destination: Destination): Promise<Socket> {
    const [{ origin }, proxy] = [destination, this.proxyFor(destination)];
    if (!proxy) return this.#direct(origin);
    const socket = await this.toProxy(proxy);
    const opening = proxy.url.protocol.startsWith("socks") ? throughSocks : throughConnect;
    return opening(socket, proxy, origin).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
  }

  /** With TLS if the origin has it. */
  async open(destination: Destination, protocols = ["http/1.1"]): Promise<Socket> {
    const socket = await this.plain(destination);
    return destination.origin.protocol === "https:" ? this.#secure(socket, destination.origin, protocols) : socket;
  }

  async toProxy({ url }: ParentProxy): Promise<Socket> {
    const socket = await this.#direct(url);
    return url.protocol === "https:" ? this.#secure(socket, url, ["http/1.1"]) : socket;
  }

  /**
   * False if only the client itself can make this connection: the host's certificate is under none of the user's
   * roots, so the client has its own, or the host asks for the client's. Rejects if the host cannot be reached.
   */
  async canStandIn(destination: Destination): Promise<boolean> {
    try {
      const socket = (await this.open(destination, ["http/1.1", "h2"])) as TLSSocket;
      // A client learns the server's signature algorithms only from a request for its certificate.
      const wantsCertificate = socket.getSharedSigalgs().length > 0;
      socket.end();
      return !wantsCertificate;
    } catch (error) {
      if (REFUSED_HANDSHAKE.test(String((error as NodeJS.ErrnoException).code))) return false;
      throw error;
    }
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy(new Error("The run has ended"));
  }

  async #direct(url: URL): Promise<Socket> {
    // Node gives each of a host's addresses only 250 ms, which a distant host exceeds.
    const options = { noDelay: true, autoSelectFamilyAttemptTimeout: 2000 };
    const socket = this.#keep(net.connect({ host: bareHost(url), port: portOf(url), ...options }));
    await once(socket, "connect");
    return socket;
  }

  async #secure(socket: Socket, url: URL, protocols: string[]): Promise<TLSSocket> {
    this.#context ??= tls.createSecureContext({ ca: this.#roots() });
    const host = bareHost(url);
    const servername = net.isIP(host) ? undefined : host;
    const secure = this.#keep(
      tls.connect({ socket, host, servername, secureContext: this.#context, ALPNProtocols: protocols }),
    );
    await once(secure, "secureConnect");
    return secure;
  }

  #keep<Kind extends Socket>(socket: Kind): Kind {
    this.#sockets.add(socket.on("close", () => this.#sockets.delete(socket)).on("error", () => {}));
    return socket;
  }
}

async function throughConnect(socket: Socket, { url, authorization }: ParentProxy, origin: URL): Promise<Socket> {
  const headers = {
    host: addressOf(origin),
    connection: "keep-alive",
    ...(authorization && { "proxy-authorization": authorization }),
  };
  const request = http.request({ method: "CONNECT", path: addressOf(origin), headers, createConnection: () => socket });
  const [{ statusCode }, , early] = await once(request.end(), "connect");
  if (statusCode >= 300) throw new Error(`your proxy ${url.host} answered ${statusCode}`);
  if (early.length > 0) socket.unshift(early);
  return socket;
}

async function throughSocks(socket: Socket, { url }: ParentProxy, origin: URL): Promise<Socket> {
  const { SocksClient } = (await import("socks")).default;
  const [userId, password] = [url.username, url.password].map(percentDecoded);
  await SocksClient.createConnection({
    command: "connect",
    existing_socket: socket,
    proxy: {
      host: bareHost(url),
      port: portOf(url),
      type: url.protocol.startsWith("socks4") ? 4 : 5,
      userId,
      password,
    },
    destination: { host: bareHost(origin), port: portOf(origin) },
  });
  return socket;
}
