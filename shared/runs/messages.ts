import { callOf, type Part, resultOf, type Turn } from "../calls/dialect.ts";
import type { ExecutionContent } from "../records/execution.ts";
import type { Json } from "../records/json.ts";
import type { CallMessages, RunStep } from "./shapes.ts";
import { errorInResult } from "./text.ts";

export interface ReadCall extends CallMessages {
  error?: string;
  /** For a provider that keeps the conversation itself: this answer's id, and that of the one that it continues. */
  answerId?: string;
  continues?: string;
}

export const ERASED: Turn[] = [{ role: "erased", parts: [{ kind: "erased" }] }];

export function toolMessages(name: string, input: Json | undefined, output: Part[] | undefined, id?: string): ReadCall {
  const result = output && resultOf(output, id);
  return {
    prompt: input === undefined ? ERASED : [{ role: "assistant", parts: [callOf(name, input, id)] }],
    answer: result ? [{ role: "tool", parts: [result] }] : ERASED,
    error: result?.kind === "result" ? errorInResult(result, []) : undefined,
  };
}

/** A step before it has its place in a conversation. */
export interface Happening {
  step: Omit<RunStep, "said" | "answer">;
  read: ReadCall;
  call?: ExecutionContent;
  /** For a span, the artifacts that tell of it. Its logs may come later than it did. */
  sources?: string[];
}
