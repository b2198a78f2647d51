import middy from "@middy/core";
import type { Context } from "aws-lambda";
import { ThreadsealError } from "../../shared/base/errors.ts";
import type { Caller } from "../../shared/ledger/caller.ts";
import { asFailure } from "../../shared/ledger/failure.ts";
import type { Store } from "../../shared/ledger/store.ts";
import type { FunctionName, ParsedInput, RouteName, RouteOutput, routes } from "../routes.ts";
import { requirePackage, requireScope } from "./access.ts";
import { type ApiEvent, type ApiResult, errorResult, jsonResult } from "./http.ts";
import { readIdempotencyKey, readInput } from "./input.ts";
import { type Match, matchRoute } from "./router.ts";

/** What an entry point gives the handlers. It is all that differs between Lambda and the local server. */
export interface Host {
  store(): Store | Promise<Store>;
  authenticate(store: Store, event: ApiEvent): Caller | Promise<Caller>;
  /** Told of each failed request. The failure's message and details may quote the request, so they are not for a log. */
  onFailure(failure: ThreadsealError, event: ApiEvent): void;
}

export interface Call {
  store: Store;
  caller: Caller;
  idempotencyKey: string | undefined;
}

type NamesOf<F extends FunctionName> = {
  [N in RouteName]: (typeof routes)[N]["function"] extends F ? N : never;
}[RouteName];

/** One implementation for each route that the table gives to a function. */
export type Operations<F extends FunctionName> = {
  [N in NamesOf<F>]: (input: ParsedInput<N>, call: Call) => Promise<RouteOutput<N>>;
};

type AnyOperation = (input: unknown, call: Call | undefined) => Promise<unknown>;

/** What the middleware has established about a request. */
interface RequestContext extends Context {
  match: Match;
  call?: Call;
  input: unknown;
}

export type ApiFunction = middy.MiddyfiedHandler<ApiEvent, ApiResult, Error, Context>;

/** Wraps a function's operations in the middleware that every route shares. */
export function createHandler<F extends FunctionName>(name: F, operations: Operations<F>, host: Host): ApiFunction {
  const byName = operations as Record<string, AnyOperation>;
  const handler = middy<ApiEvent, ApiResult, Error, RequestContext>({ timeoutEarlyResponse })
    .before(async ({ event, context }) => {
      context.match = matchRoute(event.requestContext.http.method, event.rawPath);
      const { access, idempotent, function: owner } = context.match.route;
      if (owner !== name) throw new ThreadsealError("ERR_NOT_FOUND", `The ${name} function does not answer this route`);
      if (access === "public") return;
      const store = await host.store();
      const caller = await host.authenticate(store, event);
      requireScope(caller, access);
      const input = readInput(event, context.match);
      requirePackage(caller, access, input);
      context.input = input;
      context.call = { store, caller, idempotencyKey: idempotent ? readIdempotencyKey(event) : undefined };
    })
    .onError((request) => {
      const failure = asFailure(request.error);
      host.onFailure(failure, request.event);
      request.response = errorResult(failure);
    })
    .handler(async (_, { match, input, call }) => {
      const data = await byName[match.name]?.(input, call);
      return jsonResult(match.name === "getOpenApi" ? data : { ok: true, data });
    });
  return handler as unknown as ApiFunction;
}

function timeoutEarlyResponse(): never {
  throw new ThreadsealError("ERR_UNAVAILABLE", "The request ran out of time; repeating it is safe");
}
