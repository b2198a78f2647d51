import { API_PREFIX, type FunctionName, routeList } from "../routes.ts";

export interface GatewayRoute {
  method: "GET" | "POST";
  path: string;
  owner: FunctionName;
}

/**
 * The route table as an HTTP API takes it. A package's name may span segments there, since the gateway decodes %2F. And
 * it refuses two variables at one level, so such a route stands for its neighbours too, which the function tells apart.
 */
export function gatewayRoutes(): GatewayRoute[] {
  const all = routeList.map(([, { method, path, function: owner }]) => ({
    method,
    path: API_PREFIX + path.replace(/\{packageId\}.*/, "{proxy+}"),
    owner,
  }));
  const covers = (greedy: GatewayRoute, other: GatewayRoute): boolean =>
    greedy !== other &&
    greedy.path.endsWith("{proxy+}") &&
    greedy.method === other.method &&
    greedy.owner === other.owner &&
    other.path.startsWith(greedy.path.replace("proxy+}", ""));
  return all.filter((route) => !all.some((greedy) => covers(greedy, route)));
}
