// Where a program's steps, and `tap`, join the run. POST /steps begins one, and POST /steps/ID gives its output.
import { randomUUID } from "node:crypto";
import * as z from "zod";
import { collectUpTo } from "../../../shared/base/bytes.ts";
import { ERROR_STATUS, messageOf, ThreadsealError } from "../../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../../shared/base/limits.ts";
import type { RawResponse } from "../../../shared/capture/exchange.ts";
import { anyJson, text, validate } from "../../../shared/records/fields.ts";
import { canonicalJson, parseJson } from "../../../shared/records/json.ts";
import type { StepOutput } from "../call-records.ts";
import type { Session } from "../session.ts";
import type { Incoming } from "./serve.ts";

/** A step's input and its output are each one artifact, and the rest is room for the request that stores it. */
const MOST_BYTES = LIMITS.requestBytes - 16 * 1024;

const beginning = z.object({
  input: z.object({ name: text, arguments: z.array(anyJson) }),
  isApart: z.boolean().optional(),
});
const ending = z.union([
  z.object({ error: z.object({ name: z.string(), message: z.string() }) }),
  z.strictObject({ value: anyJson.optional(), spelled: z.string().optional() }),
]);

export function stepRoutes(session: Session): (incoming: Incoming) => Promise<RawResponse> {
  const open = new Map<string, (output: StepOutput) => Promise<void>>();
  const tooLarge = (): Error => {
    const error = new ThreadsealError(
      "ERR_TOO_LARGE",
      `A step holds over ${LIMITS.requestBytes / MiB} MiB, and cannot be recorded`,
    );
    session.fail(error);
    return error;
  };

  async function handle(incoming: Incoming): Promise<unknown> {
    const given = parseJson(Buffer.from(await collectUpTo(incoming, MOST_BYTES, tooLarge)).toString());
    if (incoming.url === "/steps") {
      const { input, isApart } = validate(beginning, given, "The step");
      const [outcome, id] = [await session.step(input, isApart ? "apart" : "outer"), randomUUID()];
      if ("output" in outcome) return outcome;
      open.set(`/steps/${id}`, outcome.finish);
      return { id };
    }
    const finish = open.get(String(incoming.url));
    if (!finish) throw new ThreadsealError("ERR_NOT_FOUND", "No such step is under way");
    open.delete(String(incoming.url));
    await finish(validate(ending, given, "The step's output"));
    return {};
  }

  const answer = (status: number, envelope: unknown): RawResponse => ({
    status,
    headers: { "content-type": "application/json" },
    body: Buffer.from(canonicalJson(envelope)),
  });
  return (incoming) =>
    handle(incoming).then(
      (data) => answer(200, { ok: true, data }),
      (error: unknown) => {
        const { code = "ERR_INTERNAL", details } = error instanceof ThreadsealError ? error : {};
        return answer(ERROR_STATUS[code], { ok: false, error: { code, message: messageOf(error), details } });
      },
    );
}
