// What each route answers. Only the OpenAPI document needs these at run time, so a function does not build them as it starts.
import type * as z from "zod";
import { adminOutputs } from "./admin/outputs.ts";
import { captureOutputs } from "./capture/outputs.ts";
import { executionOutputs } from "./execution/outputs.ts";
import { intakeOutputs } from "./intake/outputs.ts";
import { migrationOutputs } from "./migration/outputs.ts";
import { replayOutputs } from "./replay/outputs.ts";
import { revisionOutputs } from "./revision/outputs.ts";
import type { RouteName } from "./routes.ts";
import { runsOutputs } from "./runs/outputs.ts";
import { searchOutputs } from "./search/outputs.ts";

export const outputs = {
  ...captureOutputs,
  ...revisionOutputs,
  ...executionOutputs,
  ...replayOutputs,
  ...migrationOutputs,
  ...intakeOutputs,
  ...runsOutputs,
  ...searchOutputs,
  ...adminOutputs,
} satisfies Record<RouteName, z.ZodType>;

export type RouteOutput<Name extends RouteName> = z.output<(typeof outputs)[Name]>;
