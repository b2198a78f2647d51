import { nothing, type Route } from "../api/route.ts";

export const intakeRoutes = {
  takeTraces: {
    function: "intake",
    method: "POST",
    path: "/otlp/v1/traces",
    access: "write",
    protocol: "otlp",
    summary:
      "Take spans by OTLP over HTTP. A trace becomes a run in the package that `threadseal-package` or `service.name` names.",
    input: nothing,
  },
  takeLogs: {
    function: "intake",
    method: "POST",
    path: "/otlp/v1/logs",
    access: "write",
    protocol: "otlp",
    summary: "Take the log records of traces by OTLP over HTTP.",
    input: nothing,
  },
} as const satisfies Record<string, Route>;
