// `npm run bench [-- NAME...]` prints each figure beside a baseline that is measured in the same run.

import { cpus } from "node:os";
import { awsContention } from "./aws-contention.ts";
import { awsCost } from "./aws-cost.ts";
import { checking } from "./checking.ts";
import { codec, hugeContainer, maif } from "./codec.ts";
import { coldStart } from "./cold-start.ts";
import { commandStart } from "./command-start.ts";
import { langgraph } from "./langgraph.ts";
import { moveMillion } from "./migration.ts";
import { otlp } from "./otlp.ts";
import { proxy } from "./proxy.ts";
import { recorder } from "./recorder.ts";
import { runs } from "./runs.ts";
import { scale } from "./scale.ts";
import { stepLoad } from "./step-load.ts";
import { suites } from "./suites.ts";
import { vectors } from "./vectors.ts";
import { viewer } from "./viewer.ts";

const BENCHMARKS: Record<string, () => Promise<void>> = {
  steps: stepLoad,
  checking,
  million: moveMillion,
  codec,
  maif,
  recorder,
  proxy,
  runs,
  otlp,
  langgraph,
  suites,
  viewer,
  vectors,
  huge: hugeContainer,
  scale,
  start: commandStart,
  "cold-start": coldStart,
  "aws-cost": awsCost,
  "aws-contention": awsContention,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const name of names) {
  const benchmark = BENCHMARKS[name];
  if (!benchmark) throw new Error(`There is no benchmark ${name}; choose from ${Object.keys(BENCHMARKS).join(", ")}`);
  console.log(`\n${name}`);
  await benchmark();
}
