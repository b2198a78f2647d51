import { systemCode, ThreadsealError } from "../base/errors.ts";

/** What any thrown value becomes for a caller. An unexpected error's own words stay out, since they may quote a payload. */
export function asFailure(error: unknown): ThreadsealError {
  if (error instanceof ThreadsealError) return error;
  // The AWS SDK marks each error that it has given up on.
  if (error instanceof Error && "$metadata" in error) {
    return new ThreadsealError("ERR_UNAVAILABLE", `An AWS service failed: ${systemCode(error) ?? error.name}`, {
      cause: error,
    });
  }
  if (error instanceof Error && "syscall" in error) {
    const cause = systemCode(error) === "ENOSPC" ? "its disk is full" : `${error.syscall} gave ${systemCode(error)}`;
    return new ThreadsealError("ERR_UNAVAILABLE", `The store failed: ${cause}`, { cause: error });
  }
  return new ThreadsealError("ERR_INTERNAL", "Internal error; the store's log has its trace", { cause: error });
}

/** What may be logged of a failure: its code, and where an unexpected error came from, without that error's message. */
export function describeFailure(failure: ThreadsealError): {
  code: string;
  message: string;
  cause?: string;
  trace?: string[];
} {
  const { code, message, cause } = failure;
  if (!(cause instanceof Error)) return { code, message };
  const frames = (cause.stack ?? "")
    .replace(cause.message, "")
    .split("\n")
    .filter((line) => line.startsWith("    at "));
  return { code, message, cause: cause.name, trace: frames.map((line) => line.trim()) };
}
