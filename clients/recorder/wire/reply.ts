// The answer to one of the program's requests, in HTTP/1.1 or HTTP/2: passed on live, or given from the record.
import { once } from "node:events";
import type http from "node:http";
import http2 from "node:http2";
import type { Writable } from "node:stream";
import type { RawResponse, ResponseCopy } from "../../../shared/capture/exchange.ts";
import type { LiveAnswer } from "./forwarder.ts";
import { byName, endToEnd, forHttp2, type HeaderList, listFrom, without } from "./headers.ts";

/** How long after the recorded moment a replay waits for the caller to leave an answer, as it did then. */
const PATIENCE_MS = 5000;

export class Reply {
  /** Aborted when the caller leaves, or has had it all. */
  readonly left: AbortSignal;
  readonly #response: http.ServerResponse | http2.Http2ServerResponse;
  readonly #body: Writable;
  readonly #closed: Promise<unknown>;

  constructor(response: http.ServerResponse | http2.Http2ServerResponse) {
    const leaving = new AbortController();
    [this.#response, this.#body, this.left] = [response, response, leaving.signal];
    this.#closed = new Promise((resolve) => this.#body.on("close", resolve).on("error", () => {}));
    this.#body.on("close", () => leaving.abort(LEFT));
    response.sendDate = false;
  }

  answer({ status, headers, body }: RawResponse): void {
    const length: HeaderList = status === 204 || status === 304 ? [] : [["content-length", String(body.length)]];
    this.#head(status, [...without(listFrom(headers), /^content-length$/), ...length]);
    this.#body.end(body);
  }

  /** Asks for the proxy's credentials, in a header that is never passed on. */
  challenge({ status, headers, body }: RawResponse, challenge: string): void {
    (this.#response as http.ServerResponse)
      .writeHead(status, { ...headers, "proxy-authenticate": challenge })
      .end(body);
  }

  /** An answer that broke off does so again: at once if the upstream did it, and otherwise when the caller does. */
  async replay(answer: RawResponse, heldMs: number): Promise<void> {
    const { status, headers, body, incomplete } = answer;
    if (!incomplete) return this.answer(answer);
    if (status >= 200) {
      this.#head(status, listFrom(headers));
      this.#flush();
      this.#body.write(body);
    }
    const timer = setTimeout(() => this.breakOff(), incomplete === "caller" ? heldMs + PATIENCE_MS : 0);
    await this.#closed;
    clearTimeout(timer);
  }

  /** Passes an answer on as it arrives, but for its end. Says who broke it off, if anyone did. */
  async relay(live: LiveAnswer, copy?: ResponseCopy): Promise<"caller" | "upstream" | undefined> {
    const { status, reason, headers, body, isHeadersOnly } = live;
    const length = byName(headers)["content-length"];
    let size = 0;
    if (isHeadersOnly && !copy && this.#response instanceof http2.Http2ServerResponse) {
      this.#response.stream.respond({ ...forHttp2(endToEnd(headers)), ":status": status }, { endStream: true });
      return void body.resume();
    }
    this.#head(status, headers, reason);
    if (length === undefined) this.#flush();
    try {
      for await (const piece of body) {
        size += piece.length;
        copy?.add(piece);
        if (!this.#body.write(piece)) await once(this.#body, "drain", { signal: this.left });
      }
      if (live.trailers.length > 0) this.#response.addTrailers(byName(live.trailers));
      return undefined;
    } catch {
      // A caller may leave as soon as it has as many bytes as were announced.
      if (Number(length) === size) return undefined;
      return this.left.aborted ? "caller" : "upstream";
    }
  }

  end(): void {
    this.#body.end();
  }

  /** Lets what was written reach the caller first. */
  breakOff(): void {
    const destroy = (): void => void this.#body.destroy(new Error("The answer broke off"));
    if (this.#response.headersSent) this.#body.write("", destroy);
    else destroy();
  }

  #head(status: number, all: HeaderList, reason?: string): void {
    const headers = endToEnd(all);
    if (this.#response instanceof http2.Http2ServerResponse) this.#response.writeHead(status, forHttp2(headers));
    else this.#response.writeHead(status, reason, headers.flat());
  }

  #flush(): void {
    (this.#response as http.ServerResponse).flushHeaders();
  }
}

/** One for all, since making an error for each request would take longer than the rest of its handling. */
const LEFT = new Error("The caller has left");
