import * as z from "zod";
import type { ApiResult } from "../api/http.ts";
import type { intakeRoutes } from "./routes.ts";

/** These routes make their whole answer themselves, as OTLP has it. */
const answer = z.unknown() as z.ZodType<ApiResult>;

export const intakeOutputs = { takeTraces: answer, takeLogs: answer } satisfies Record<
  keyof typeof intakeRoutes,
  z.ZodType
>;
