// The one route table. The handlers, the local router, the client, the gateway and the OpenAPI document all follow it.
import type * as z from "zod";
import { adminRoutes } from "./admin/routes.ts";
import type { Route } from "./api/route.ts";
import { captureRoutes } from "./capture/routes.ts";
import { executionRoutes } from "./execution/routes.ts";
import { intakeRoutes } from "./intake/routes.ts";
import { migrationRoutes } from "./migration/routes.ts";
import { replayRoutes } from "./replay/routes.ts";
import { revisionRoutes } from "./revision/routes.ts";
import { runsRoutes } from "./runs/routes.ts";
import { searchRoutes } from "./search/routes.ts";

export type { FunctionName, Route } from "./api/route.ts";

export const API_PREFIX = "/api/v1";

/** On AWS the same routes stand behind this prefix too, for requests signed with IAM credentials. */
export const IAM_PREFIX = "/iam";

export const routes = {
  ...captureRoutes,
  ...revisionRoutes,
  ...executionRoutes,
  ...replayRoutes,
  ...migrationRoutes,
  ...intakeRoutes,
  ...runsRoutes,
  ...searchRoutes,
  ...adminRoutes,
} as const satisfies Record<string, Route>;

export type RouteName = keyof typeof routes;
export type RouteInput<Name extends RouteName> = z.input<ReturnType<(typeof routes)[Name]["input"]>>;
export type ParsedInput<Name extends RouteName> = z.output<ReturnType<(typeof routes)[Name]["input"]>>;

export const routeList = Object.entries(routes) as [RouteName, Route][];

export function pathParameters({ path }: Route): string[] {
  return [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => String(name));
}

const schemas = new Map<Route, z.ZodObject>();

/** A route's input schema, built on first use, so that a function starts without those that it never needs. */
export function inputSchema(route: Route): z.ZodObject {
  const schema = schemas.get(route) ?? route.input();
  schemas.set(route, schema);
  return schema;
}
