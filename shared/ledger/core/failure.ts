import { systemCode, ThreadsealError } from "../../base/errors.ts";

interface AwsError extends Error {
  $metadata?: { httpStatusCode?: number; requestId?: string };
  /** The adapters add it. */
  action?: string;
}

/** These stay until someone mends a policy, a key or a resource. A HEAD's refusal has only its status. */
const LASTING =
  /AccessDenied|AuthorizationError|^NoSuchBucket$|^ResourceNotFound|Disabled|KMSInvalidState|^ValidationException$/;
const PASSING_403 = /Expired|Skewed|Throttl/;

function awsFailure(cause: AwsError): ThreadsealError {
  const [{ action = "a call", name }, { httpStatusCode, requestId } = {}] = [cause, cause.$metadata];
  const what = `${systemCode(cause) ?? name}${requestId ? ` (AWS request ${requestId})` : ""}`;
  return LASTING.test(name) || (httpStatusCode === 403 && !PASSING_403.test(name))
    ? new ThreadsealError("ERR_MISCONFIGURED", `AWS refused ${action}: ${what}`, { cause })
    : new ThreadsealError("ERR_UNAVAILABLE", `An AWS service failed at ${action}: ${what}`, { cause });
}

/** What any thrown value becomes for a caller. An unexpected error's own words stay out, since they may quote a payload. */
export function asFailure(error: unknown): ThreadsealError {
  if (error instanceof ThreadsealError) return error;
  // The AWS SDK marks each error that it has given up on.
  if (error instanceof Error && "$metadata" in error) return awsFailure(error as AwsError);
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
