// What a test runner's workers ask of their suite's recorder: lines of JSON on loopback, each answered by one.
// _pytest_plugin.py speaks it too.
import * as z from "zod";

/** Holds the recorder's port and secret, for the workers. */
export const SUITE_VARIABLE = "THREADSEAL_SUITE";

/** Whether a variable such as `CI` is switched on. */
export const isOn = (value = ""): boolean => !/^(?:0|false)?$/i.test(value);

/** Named as the flags of `threadseal run` are. A test's lists add to its suite's. */
export interface RecordingOptions {
  tools?: boolean;
  pass?: string[];
  redact?: string[];
  strict?: boolean;
  ignore?: string[];
  ignoreText?: string[];
  ignoreToolResults?: boolean;
  allowUnused?: boolean;
}

const [flag, list] = [z.boolean().optional(), z.array(z.string()).optional()];
export const recordingOptions = z.strictObject({
  tools: flag,
  pass: list,
  redact: list,
  strict: flag,
  ignore: list,
  ignoreText: list,
  ignoreToolResults: flag,
  allowUnused: flag,
});

export type Request =
  /** Gives `variables` to set. A process that runs no test gets only placeholders. */
  | { ask: "join"; secret: string; environment: NodeJS.ProcessEnv; files: string[]; runsTests: boolean; again: boolean }
  /** All the marked tests of a file, those that are not run included. */
  | { ask: "declare"; file: string; names: string[] }
  /** `options` are the suite's, then ever narrower ones. */
  | { ask: "begin"; file: string; name: string; options: unknown[] }
  | { ask: "end"; passed: boolean }
  | { ask: "unused" };

export interface Answer {
  failure?: string;
  notes?: string[];
  variables?: NodeJS.ProcessEnv;
  /** The folder of the hooks. */
  hooks?: string;
}
