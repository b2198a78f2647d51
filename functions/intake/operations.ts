import type { Operations } from "../api/handler.ts";

// Loaded on demand, since no command but `serve` takes telemetry.
const load = () => import("./otlp.ts");

export const intake: Operations<"intake"> = {
  takeTraces: async (_, call) => (await load()).take("traces", call),
  takeLogs: async (_, call) => (await load()).take("logs", call),
  refuse: async (event, failure) => (await load()).otlpFailure(event, failure),
};
