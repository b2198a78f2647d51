// What becomes of one request: it is recorded, answered from the record, passed on, or held back.
import type http from "node:http";
import type http2 from "node:http2";
import type { Readable } from "node:stream";
import { fromUtf8 } from "../../../shared/base/bytes.ts";
import { messageOf, systemCode } from "../../../shared/base/errors.ts";
import { MiB } from "../../../shared/base/limits.ts";
import { isModelCall, providerOf } from "../../../shared/calls/routes.ts";
import type { UnrecordedKind } from "../../../shared/calls/run-marks.ts";
import {
  decodableOf,
  errorResponse,
  jsonIn,
  MOST_BODY_BYTES,
  type RawRequest,
  type RawResponse,
  ResponseCopy,
} from "../../../shared/capture/exchange.ts";
import { TASK_HEADER } from "../hooks/settings.ts";
import type { Session } from "../session.ts";
import { bedrockOrigin, isSigned, signedAgain } from "./bedrock.ts";
import type { Destination } from "./dialer.ts";
import type { Forwarder, LiveAnswer, Outgoing } from "./forwarder.ts";
import { byName, endToEnd, type HeaderList, listFrom, listOf, without } from "./headers.ts";
import { parseUrl } from "./hosts.ts";
import type { Listener, Mapped } from "./listener.ts";
import { basicAuthorization } from "./own-proxy.ts";
import { PLACEHOLDER } from "./placeholders.ts";
import { asksForToken, isForCredentials, isTelemetry, type RequestHead } from "./purposes.ts";
import type { Reply } from "./reply.ts";
import type { Traffic } from "./traffic.ts";

export type Incoming = http.IncomingMessage | http2.Http2ServerRequest;

export interface Wire {
  session: Session;
  traffic: Traffic;
  forwarder: Forwarder;
}

const NOTHING = new Uint8Array();
const TOO_LARGE = errorResponse(413, `A request of over ${MOST_BODY_BYTES / MiB} MiB cannot be recorded`);
const OTHER_IDENTITY = errorResponse(
  403,
  "This Bedrock call must be signed again, and `run` does not have the AWS key that the program signed with. Give both the same key, or use --no-base-urls",
);

/** A request's body, as far as it has been read. */
class Body {
  rest: Readable | undefined;
  #pieces: Buffer[] = [];
  #size = 0;

  constructor(incoming: Incoming) {
    const { "content-length": length = "0", "transfer-encoding": coding } = incoming.headers;
    const hasBody = "stream" in incoming ? !incoming.stream.endAfterHeaders : coding !== undefined || length !== "0";
    this.rest = hasBody ? incoming : undefined;
  }

  get bytes(): Uint8Array {
    if (this.#pieces.length > 1) this.#pieces = [Buffer.concat(this.#pieces)];
    return this.#pieces[0] ?? NOTHING;
  }

  /** Reads to the end or the limit. With `ifJson` it stops as soon as the body is plainly not a JSON object. */
  read(ifJson = false): Promise<void> {
    const { rest } = this;
    return new Promise((resolve, reject) => {
      if (!rest || this.#size > MOST_BODY_BYTES) return resolve();
      const stop = (): void => {
        rest.pause().off("data", add).off("end", end).off("close", leave);
        resolve();
      };
      const add = (piece: Buffer): void => {
        const isOther = ifJson && this.#size === 0 && !/^\s*(?:\{|$)/.test(piece.toString("latin1", 0, 64));
        this.#pieces.push(piece);
        this.#size += piece.length;
        if (isOther || this.#size > MOST_BODY_BYTES) stop();
      };
      const end = (): void => {
        this.rest = undefined;
        stop();
      };
      const leave = (): void => reject(new Error("The caller left"));
      if (rest.readableEnded) return end();
      rest.on("data", add).on("end", end).on("close", leave).resume();
    });
  }
}

function taskOf({ headers }: Incoming): string | undefined {
  return /^[\d.]{1,40}$/.exec(String(headers[TASK_HEADER]))?.[0];
}

/** A request that reached the forward proxy. */
export async function serveProxied(
  wire: Wire,
  incoming: Incoming,
  reply: Reply,
  to: Destination,
  path: string,
): Promise<void> {
  const { traffic, session } = wire;
  const [{ origin }, method, body] = [to, incoming.method ?? "GET", new Body(incoming)];
  const list = endToEnd(listOf(incoming.rawHeaders));
  const head: RequestHead = { origin, method, path, headers: byName(list) };
  const host = String(incoming.headers.host ?? incoming.headers[":authority"] ?? origin.host);
  const sent = { ...to, method, path, host, headers: list, isHttp2: incoming.httpVersionMajor === 2 };
  const passOn = (kind?: UnrecordedKind): Promise<void> => {
    if (kind) traffic.count(kind, origin.host);
    const trailers: HeaderList = sent.isHttp2 && incoming.headers.te ? [["te", "trailers"]] : [];
    return pass(wire, reply, { ...sent, headers: [...list, ...trailers], body: body.bytes, rest: body.rest });
  };

  const aside = isForCredentials(head, process.env) ? "credentials" : isTelemetry(head) ? "telemetry" : undefined;
  if (aside) {
    const answer = await heldBack(traffic, aside, head, body);
    return answer ? reply.answer(answer) : passOn(aside);
  }
  const type = head.headers["content-type"] ?? "";
  if (type.startsWith("application/grpc")) {
    const refusal = traffic.isProgramsOwn(origin) ? undefined : traffic.letOut("grpc", origin);
    if (!refusal) return passOn();
    session.fail(refusal);
    return reply.answer(errorResponse(400, refusal.message));
  }

  // Lines of JSON may be a stream that goes on until it is answered.
  if (method === "POST" && !/ndjson|jsonl|multipart/.test(type)) await body.read(!head.headers["content-encoding"]);
  const asksModel = isModelCall(method, path, () => (body.rest ? undefined : jsonIn({ ...head, body: body.bytes })));
  const isModel = asksModel || traffic.goesToProvider(head);
  if (!isModel && traffic.isProgramsOwn(origin)) return passOn();
  if (!isModel && traffic.isPassed(origin)) return passOn("pass");
  if (!isModel && !traffic.rules.tools) return passOn("other");

  await body.read();
  if (body.rest) return reply.answer(TOO_LARGE);
  if (asksModel) traffic.learnFrom(head);
  const upstream = isModel ? providerOf(origin.hostname, path) : origin.hostname;
  const request = {
    upstream,
    method,
    path,
    headers: head.headers,
    body: body.bytes,
    origin: origin.origin,
    isTool: !isModel,
    task: taskOf(incoming),
  };
  return record(wire, reply, request, {
    isOuter: asksModel && traffic.isProgramsOwn(origin),
    outgoing: (changed) => ({ ...sent, path: changed.path, body: changed.body }),
    redirect(location) {
      const next = isModel && parseUrl(location, origin.origin + path);
      if (next) traffic.learn(next.origin + next.pathname);
      return location;
    },
  });
}

/** A request to a base URL that `run` gave the program. */
export async function serveListened(
  wire: Wire,
  incoming: Incoming,
  reply: Reply,
  listener: Listener,
  mapped: Mapped,
): Promise<void> {
  const [{ name, target }, method, body] = [listener.upstream, incoming.method ?? "GET", new Body(incoming)];
  await body.read();
  if (body.rest) return reply.answer(TOO_LARGE);
  const list = endToEnd(listOf(incoming.rawHeaders));
  const message = { headers: byName(list), body: body.bytes };
  const origin = target ?? (name === "bedrock" ? bedrockOrigin(message.headers) : undefined);
  const lent = target && !message.headers.authorization && basicAuthorization(target);
  const isTool = name === listener.upstream.variable && !isModelCall(method, mapped.sent, () => jsonIn(message));
  const request = {
    upstream: name,
    method,
    path: mapped.recorded,
    ...message,
    origin: origin?.origin,
    isTool,
    task: taskOf(incoming),
  };
  return record(wire, reply, request, {
    explainsFailure: true,
    needsSignature: name === "bedrock",
    outgoing(changed) {
      if (!origin)
        throw new Error(
          name === "bedrock"
            ? "its AWS region is unknown; set AWS_REGION"
            : `it has no URL; give --upstream ${name}=URL`,
        );
      const path = changed.path === mapped.recorded ? mapped.sent : (listener.map(changed.path) ?? mapped).sent;
      const headers: HeaderList = lent ? [...list, ["Authorization", lent]] : list;
      return {
        origin,
        method,
        path,
        host: origin.host,
        headers,
        body: changed.body,
        isHttp2: incoming.httpVersionMajor === 2,
      };
    },
    redirect(location, from) {
      const next = !isTool && parseUrl(location);
      if (next) wire.traffic.learn(next.origin + next.pathname);
      return listener.redirect(location, from);
    },
  });
}

/** A replay's own answer to traffic that is never recorded, if it is not to go out. */
async function heldBack(
  traffic: Traffic,
  kind: "credentials" | "telemetry",
  head: RequestHead,
  body: Body,
): Promise<RawResponse | undefined> {
  const { isOffline, isUnwatched, tools } = traffic.rules;
  if (!isOffline || (isUnwatched && !tools) || traffic.isPassed(head.origin)) return undefined;
  const wantsToken = asksForToken(head);
  if (wantsToken) await body.read();
  const isPlaceholder = wantsToken && new RegExp(`refresh_token\\W+${PLACEHOLDER}\\b`).test(fromUtf8(body.bytes) ?? "");
  if (kind === "credentials" && !tools && !isPlaceholder) return undefined;
  traffic.heldBack.add(head.origin.host);
  if (kind === "credentials" && !wantsToken) return errorResponse(404, "A replay asks no service for credentials");
  const token = { access_token: PLACEHOLDER, token_type: "Bearer", expires_in: 3600 };
  const type = /protobuf/.test(head.headers["content-type"] ?? "") ? "application/x-protobuf" : "application/json";
  const text = wantsToken ? JSON.stringify(token) : type.endsWith("json") ? "{}" : "";
  return { status: 200, headers: { "content-type": type }, body: Buffer.from(text) };
}

function noteFailure({ traffic }: Wire, reply: Reply, host: string, error: unknown): string {
  const cause = systemCode(error) ?? messageOf(error);
  if (!reply.left.aborted) traffic.unreachable.set(host, cause);
  return cause;
}

/** A host that cannot be reached must not seem to answer, so the program loses its connection, as it would have. */
async function pass(wire: Wire, reply: Reply, outgoing: Outgoing): Promise<void> {
  const live = await wire.forwarder.send(outgoing, reply.left).catch((error: unknown) => {
    noteFailure(wire, reply, outgoing.origin.host, error);
  });
  if (live && !(await reply.relay(live))) reply.end();
  else reply.breakOff();
}

interface Route {
  outgoing(request: RawRequest): Outgoing;
  /** Gives the Location that the program gets. `origin` is where the call went. */
  redirect(location: string, origin: string | undefined): string;
  /** As for `Session.call`. */
  isOuter?: boolean;
  /** The program signed for another address. */
  needsSignature?: boolean;
  /** The program knows only our address, so it is told with a 502 which host could not be reached. */
  explainsFailure?: boolean;
}

async function record(wire: Wire, reply: Reply, request: RawRequest, route: Route): Promise<void> {
  const { session } = wire;
  const redirected = (status: number, headers: HeaderList, origin: string | undefined): HeaderList =>
    status >= 300 && status < 400
      ? headers.map(([name, value]) => [name, /^location$/i.test(name) ? route.redirect(value, origin) : value])
      : headers;
  const outcome = await session.call(request, route.isOuter);
  if ("answer" in outcome) {
    const { answer, heldMs, origin } = outcome;
    return reply.replay(
      { ...answer, headers: byName(redirected(answer.status, listFrom(answer.headers), origin)) },
      heldMs,
    );
  }

  const copy = new ResponseCopy();
  const live = await send(wire, reply, request, outcome.request, route).catch((error: unknown) => {
    const cause = noteFailure(wire, reply, parseUrl(request.origin ?? "")?.host ?? request.upstream, error);
    return route.explainsFailure ? errorResponse(502, `Cannot reach ${request.upstream}: ${cause}`, true) : undefined;
  });
  if (!live || !("trailers" in live)) {
    outcome.finish(reply.left.aborted ? copy.end("caller") : (live ?? copy.end("upstream"))).catch(() => {});
    return live ? reply.answer(live) : reply.breakOff();
  }
  [copy.status, copy.headers] = [live.status, byName(endToEnd(live.headers))];
  const headers = redirected(live.status, live.headers, request.origin);
  // With a stated length, the last byte would be the end. Without its end, the program does not take the answer for whole.
  const brokenOffBy = await reply.relay(
    { ...live, headers: session.strict ? without(headers, /^content-length$/) : headers },
    copy,
  );
  const recorded = outcome.finish(copy.end(brokenOffBy));
  if (session.strict) await recorded;
  else recorded.catch(() => {});
  if (brokenOffBy) reply.breakOff();
  else reply.end();
}

async function send(
  { forwarder }: Wire,
  reply: Reply,
  asked: RawRequest,
  request: RawRequest,
  route: Route,
): Promise<LiveAnswer | RawResponse> {
  const outgoing = route.outgoing(request);
  const signsCodings = /SignedHeaders=\S*accept-encoding/.test(asked.headers.authorization ?? "");
  const headers = (request === asked ? outgoing.headers : without(outgoing.headers, /^content-encoding$/)).map(
    ([name, value]): [string, string] => [
      name,
      /^accept-encoding$/i.test(name) && !signsCodings ? decodableOf(value) : value,
    ],
  );
  // A signature over this header of HTTP/2 is wrong at a host that speaks only HTTP/1.1.
  const signsAuthority = /\/bedrock\/aws4_request, SignedHeaders=:authority/.test(asked.headers.authorization ?? "");
  const mustSign =
    isSigned(asked.headers) &&
    (route.needsSignature || request !== asked || (signsAuthority && !(await forwarder.speaksHttp2(outgoing))));
  const ready = mustSign ? await signedAgain({ ...outgoing, headers }) : { ...outgoing, headers };
  return ready ? forwarder.send(ready, reply.left) : OTHER_IDENTITY;
}
