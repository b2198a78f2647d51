// How a step inside a program, or `tap`, reaches the `threadseal run` around it. wire/step-routes.ts is the other end.
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { basename, delimiter, dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { messageOf, systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { canonicalJson, type Json } from "../../shared/records/json.ts";
import { dataIn } from "../sdk/envelope.ts";
import type { StepInput } from "./call-records.ts";
import { RUN_FOLDER_PREFIX, RUN_VARIABLE, type RunSettings } from "./hooks/settings.ts";
import { type StepOutcome, Steps } from "./step.ts";

function gone(error: unknown): ThreadsealError {
  const cause = systemCode(error) ?? messageOf(error);
  return new ThreadsealError("ERR_UNAVAILABLE", `The \`threadseal run\` around this program has ended: ${cause}`);
}

/** For a process that was handed nothing of its run but PATH. */
export function settingsOnPath(): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter).map(dirname);
  const folder = folders.find((each) => basename(each).startsWith(RUN_FOLDER_PREFIX));
  return folder && join(folder, "run.json");
}

export function surroundingRun(path = process.env[RUN_VARIABLE]): RunSettings | undefined {
  try {
    return path ? JSON.parse(readFileSync(path, "utf8")) : undefined;
  } catch (error) {
    throw gone(error);
  }
}

async function post({ port, authorization }: RunSettings, path: string, value: unknown): Promise<unknown> {
  const answer = await new Promise<{ statusCode: number; body: string }>((resolve, reject) => {
    const headers = { "proxy-authorization": authorization };
    request({ host: "127.0.0.1", port, path, method: "POST", headers, agent: false }, (response) =>
      text(response).then((body) => resolve({ statusCode: response.statusCode ?? 0, body }), reject),
    )
      .on("error", reject)
      .end(canonicalJson(value));
  }).catch((error: unknown) => Promise.reject(gone(error)));
  return dataIn(answer);
}

/** `isApart` says that the step's work is done where the run does not see its calls. */
export async function beginStep(run: RunSettings, input: StepInput, isApart = false): Promise<StepOutcome> {
  const begun = (await post(run, "/steps", { input, isApart })) as { output: Json } | { id: string };
  return "output" in begun ? begun : { finish: async (output) => void (await post(run, `/steps/${begun.id}`, output)) };
}

const joined = new Steps(async (input) => beginStep(surroundingRun() as RunSettings, input));

/**
 * Wraps a tool function whose arguments and result are JSON. Under `threadseal run` it is recorded, and a replay does
 * not call it. Anywhere else it is just called.
 *
 * @example
 * const bookHotel = step("bookHotel", (city: string) => hotels.book(city));
 */
export function step<Args extends unknown[], Result>(
  name: string,
  tool: (...args: Args) => Result,
): (...args: Args) => Promise<Awaited<Result>> {
  const recorded = joined.wrap(name, tool);
  return async function (this: unknown, ...args: Args): Promise<Awaited<Result>> {
    return await (process.env[RUN_VARIABLE] ? recorded.apply(this, args) : tool.apply(this, args));
  };
}
