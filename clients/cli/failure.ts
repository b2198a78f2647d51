import { ERROR_STATUS, type ErrorCode, messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { EXIT } from "./exit-codes.ts";
import { note, printJson } from "./output.ts";

const ALTERED: ErrorCode[] = [
  "ERR_CONTAINER_DAMAGED",
  "ERR_STORE_DAMAGED",
  "ERR_HISTORY_DIVERGED",
  "ERR_EXECUTION_NON_DETERMINISTIC",
  "ERR_EXECUTION_REPLAY_MISMATCH",
  "ERR_REPLAY_DIVERGED",
  "ERR_EXECUTION_CONFLICT",
  "ERR_BRANCH_CONFLICT",
  "E_ARTIFACT_CONFLICT",
  "ERR_MIGRATION_IDENTITY_MISMATCH",
  "ERR_MIGRATION_VERIFY_MISMATCH",
];

const HINTS: Partial<Record<ErrorCode, string>> = {
  ERR_UNTRUSTED:
    "Get the signer's key by a way that you trust (`threadseal key` on their store), and pass it with --trust.",
  ERR_UNAUTHORIZED: "Set THREADSEAL_TOKEN to a token from `threadseal token create`.",
  ERR_STORE_DAMAGED: "`threadseal audit` lists all that is wrong with the store.",
};

export function exitCodeOf({ code, details }: ThreadsealError): number {
  if (ALTERED.includes(code) || details?.differences) return EXIT.altered;
  if (code === "ERR_UNTRUSTED") return EXIT.untrusted;
  return (ERROR_STATUS[code] ?? 400) >= 500 ? EXIT.unavailable : EXIT.refused;
}

export function usage(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/** Known by its code, since the launcher and the commands are bundled apart, each with its own class. */
function isCommanders(error: unknown): error is Error {
  return error instanceof Error && "code" in error && String(error.code).startsWith("commander.");
}

/** Tells the user what went wrong, with no stack trace, and returns the exit code. */
export function reportFailure(error: unknown, json: boolean): number {
  const failure =
    error instanceof ThreadsealError
      ? error
      : isCommanders(error)
        ? usage(error.message.replace(/^error: /, ""))
        : new ThreadsealError("ERR_INTERNAL", "Internal error", { cause: error });
  const { code, details, cause } = failure;
  const message = code === "ERR_INTERNAL" && cause ? `Internal error: ${messageOf(cause)}` : failure.message;
  // Commander has printed its own complaint.
  if (!isCommanders(error)) note(`error: ${message}`, ...(HINTS[code] ? [HINTS[code]] : []));
  if (process.env.THREADSEAL_DEBUG) console.error(error);
  if (json) printJson({ ok: false, error: { code, message, details } });
  return exitCodeOf(failure);
}
