import middy from "@middy/core";
import type { Context } from "aws-lambda";
import { ThreadsealError } from "../../shared/base/errors.ts";
import type { Caller } from "../../shared/ledger/core/caller.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import type { Store } from "../../shared/ledger/core/store.ts";
import type { RouteOutput } from "../route-outputs.ts";
import { type FunctionName, IAM_PREFIX, type ParsedInput, type RouteName, routes } from "../routes.ts";
import { requirePackage, requireScope } from "./access.ts";
import { type ApiEvent, type ApiResult, errorResult, fitsLambda, jsonResult, UPLOADED_BODY_HEADER } from "./http.ts";
import { readIdempotencyKey, readInput } from "./input.ts";
import { noteUploadedBody, redirectToBucket, withUploadedBody } from "./large-bodies.ts";
import { matchRoute } from "./router.ts";

/** What an entry point gives the handlers. It is all that differs between Lambda and the local server. */
export interface Host {
  store(): Store | Promise<Store>;
  authenticate(store: Store, event: ApiEvent): Caller | Promise<Caller>;
  onAnswer(answer: Answer): void;
  /** If so, answers must fit Lambda's 6 MB, and the gateway has decoded the path. */
  behindLambda?: boolean;
  /** Runs around everything else. */
  middleware?: middy.MiddlewareObj<unknown, unknown>;
}

export interface Answer {
  event: ApiEvent;
  route: RouteName | undefined;
  caller: string | undefined;
  /** Below status 500, its message and details may quote the request, so they are not for a log. */
  failure: ThreadsealError | undefined;
}

export interface Call {
  store: Store;
  caller: Caller;
  idempotencyKey: string | undefined;
  /** For a route with a protocol of its own. */
  event: ApiEvent;
}

type NamesOf<F extends FunctionName> = {
  [N in RouteName]: (typeof routes)[N]["function"] extends F ? N : never;
}[RouteName];

/** One implementation for each route that the table gives to a function. */
export type Operations<F extends FunctionName> = {
  [N in NamesOf<F>]: (input: ParsedInput<N>, call: Call) => Promise<RouteOutput<N>>;
} & {
  /** For a function whose routes have a protocol of their own, and so their own form of an error. */
  refuse?(event: ApiEvent, failure: ThreadsealError): Promise<ApiResult>;
};

type AnyOperation = (input: unknown, call: Call | undefined) => Promise<unknown>;

/** What the middleware has established about a request. */
interface RequestContext extends Context {
  route?: RouteName;
  call?: Call;
  input?: unknown;
}

export type ApiFunction = middy.MiddyfiedHandler<ApiEvent, ApiResult, Error, Context>;

/** Wraps a function's operations in the middleware that every route shares. */
export function createHandler<F extends FunctionName>(name: F, operations: Operations<F>, host: Host): ApiFunction {
  const byName = operations as unknown as Record<string, AnyOperation>;
  const report = (event: ApiEvent, { route, call }: RequestContext, failure?: ThreadsealError): void =>
    host.onAnswer({ event, route, caller: call?.caller.name, failure });

  const handler = middy<ApiEvent, ApiResult, Error, RequestContext>({ timeoutEarlyResponse, timeoutEarlyInMillis: 500 })
    .use(host.middleware ?? [])
    .before(({ event, context }) => admit(name, host, event, context))
    .after(({ event, context }) => report(event, context))
    .onError(async (request) => {
      const failure = asFailure(request.error);
      report(request.event, request.context, failure);
      request.response = (await operations.refuse?.(request.event, failure)) ?? errorResult(failure);
    })
    .handler(async (_, { route, input, call }) => {
      const data = await byName[String(route)]?.(input, call);
      if (route && "protocol" in routes[route]) return data as ApiResult;
      const result = jsonResult(route === "getOpenApi" ? data : { ok: true, data });
      return host.behindLambda && call && !fitsLambda(result.body) ? redirectToBucket(call.store, result) : result;
    });
  return handler as unknown as ApiFunction;
}

/** Finds the route, then checks who is calling, and only then looks at what they sent. */
async function admit(name: FunctionName, host: Host, event: ApiEvent, context: RequestContext): Promise<void> {
  const path =
    host.behindLambda && event.rawPath.startsWith(`${IAM_PREFIX}/`)
      ? event.rawPath.slice(IAM_PREFIX.length)
      : event.rawPath;
  const match = matchRoute(event.requestContext.http.method, path);
  const { access, idempotent, largeBody, function: owner } = match.route;
  if (owner !== name) throw new ThreadsealError("ERR_NOT_FOUND", `The ${name} function does not answer this route`);
  context.route = match.name;
  if (access === "public") return;
  const store = await host.store();
  const caller = await host.authenticate(store, event);
  context.call = { store, caller, event, idempotencyKey: idempotent ? readIdempotencyKey(event) : undefined };
  requireScope(caller, access);
  if (match.route.protocol) return;
  const input = readInput(
    largeBody && event.headers[UPLOADED_BODY_HEADER] ? await withUploadedBody(store, event) : event,
    match,
    host.behindLambda,
  );
  requirePackage(caller, access, input);
  if (largeBody && event.headers[UPLOADED_BODY_HEADER]) await noteUploadedBody(store, event, input);
  context.input = input;
}

function timeoutEarlyResponse(): never {
  throw new ThreadsealError("ERR_UNAVAILABLE", "The request ran out of time; repeating it is safe");
}
