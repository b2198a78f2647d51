import { quote, ThreadsealError } from "../../shared/base/errors.ts";
import { API_PREFIX, type Route, type RouteName, routeList } from "../routes.ts";

export interface Match {
  name: RouteName;
  route: Route;
  /** As the path has them. */
  parameters: Record<string, string> | undefined;
}

const compiled = routeList.map(([name, route]) => {
  // A package's name may span segments, because API Gateway decodes %2F.
  const source = route.path
    .replaceAll(".", "\\.")
    .replace(/\{(\w+)\}/g, (_, key) => `(?<${key}>${key === "packageId" ? ".+" : "[^/]+"})`);
  return { name, route, pattern: new RegExp(`^${API_PREFIX}${source}/?$`, "s") };
});

const fixed = new Map<string, Match>(
  compiled
    .filter(({ route }) => !route.path.includes("{"))
    .map(({ name, route }) => [`${route.method} ${API_PREFIX}${route.path}`, { name, route, parameters: undefined }]),
);

/** The first route of the table that fits. */
export function matchRoute(method: string, path: string): Match {
  const known = fixed.get(`${method} ${path}`);
  if (known) return known;
  const allowed = new Set<string>();
  for (const { name, route, pattern } of compiled) {
    const found = pattern.exec(path);
    if (found && route.method === method) return { name, route, parameters: found.groups };
    if (found) allowed.add(route.method);
  }
  if (allowed.size === 0)
    throw new ThreadsealError("ERR_NOT_FOUND", `There is no route ${quote(path)}; see ${API_PREFIX}/openapi.json`);
  const allow = [...allowed].join(", ");
  throw new ThreadsealError("ERR_METHOD_NOT_ALLOWED", `${quote(path)} takes ${allow}`, { details: { allow } });
}
