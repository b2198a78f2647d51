// Wraps a function so that a run records its result, or gives the recorded one.
import { AsyncLocalStorage } from "node:async_hooks";
import { messageOf } from "../../shared/base/errors.ts";
import { at } from "../../shared/calls/events.ts";
import { text, validate } from "../../shared/records/fields.ts";
import { formatJson } from "../../shared/records/format-json.ts";
import { canonicalJson, type Json, parseJson } from "../../shared/records/json.ts";
import type { StepInput, StepOutput } from "./call-records.ts";

/** The recorded output, or else what takes the live one. */
export type StepOutcome = { output: Json } | { finish(output: StepOutput): Promise<void> };

/** Canonical JSON sorts keys. A program that puts a result into its next prompt needs them back in their own order. */
export function outputOf(result: unknown, name: string): StepOutput {
  const { value } = parseJson(canonicalJson({ value: result }, { name })) as { value?: Json };
  if (value === undefined) return {};
  const spelled = formatJson(result);
  return spelled === canonicalJson(value) ? { value } : { value, spelled };
}

export function resultOf(output: Json): Json | undefined {
  const [failure, spelled] = [at(output, "error"), at(output, "spelled")];
  if (failure === undefined) return typeof spelled === "string" ? parseJson(spelled) : at(output, "value");
  throw Object.assign(new Error(String(at(failure, "message"))), { name: String(at(failure, "name")) });
}

export class Steps {
  readonly #begin: (input: StepInput) => Promise<StepOutcome>;
  readonly #inside = new AsyncLocalStorage<true>();

  constructor(begin: (input: StepInput) => Promise<StepOutcome>) {
    this.#begin = begin;
  }

  /** A step's record stands for whatever it calls. */
  isInside(): boolean {
    return this.#inside.getStore() ?? false;
  }

  wrap<Args extends unknown[], Result>(
    name: string,
    tool: (...args: Args) => Result,
  ): (...args: Args) => Promise<Awaited<Result>> {
    validate(text, name, "name");
    const steps = this;
    return async function (this: unknown, ...args: Args): Promise<Awaited<Result>> {
      const call = async () => steps.#inside.run(true, () => tool.apply(this, args));
      return (await (steps.isInside() ? call() : steps.#take(name, args, call))) as Awaited<Result>;
    };
  }

  async #take(name: string, args: unknown[], call: () => Promise<unknown>): Promise<unknown> {
    // An argument that is left out is the same as one that is undefined.
    const given = args.slice(0, args.findLastIndex((arg) => arg !== undefined) + 1).map((arg) => arg ?? null);
    const outcome = await this.#begin(parseJson(canonicalJson({ name, arguments: given }, { name })) as StepInput);
    if ("output" in outcome) return resultOf(outcome.output);
    let [value, output]: [unknown, StepOutput] = [undefined, {}];
    try {
      value = await call();
      output = outputOf(value, name);
    } catch (error) {
      await outcome.finish({
        error: { name: error instanceof Error ? error.name : "Error", message: messageOf(error) },
      });
      throw error;
    }
    await outcome.finish(output);
    return value;
  }
}
