/** Every error code, with the HTTP status that carries it. */
export const ERROR_STATUS = {
  ERR_INVALID_INPUT: 400,
  E_ARTIFACT_VALIDATION: 400,
  ERR_REVISION_INVALID_INPUT: 400,
  ERR_EXECUTION_INVALID_INPUT: 400,
  ERR_AMBIGUOUS_NAME: 400,
  ERR_UNSUPPORTED_FORMAT: 400,
  ERR_MIGRATION_INVALID_INPUT: 400,
  ERR_UNAUTHORIZED: 401,
  ERR_FORBIDDEN: 403,
  ERR_NOT_FOUND: 404,
  ERR_PACKAGE_NOT_FOUND: 404,
  ERR_ARTIFACT_NOT_FOUND: 404,
  ERR_REVISION_NOT_FOUND: 404,
  ERR_REVISION_PARENT_NOT_FOUND: 404,
  ERR_EXECUTION_NOT_FOUND: 404,
  ERR_MIGRATION_NOT_FOUND: 404,
  ERR_METHOD_NOT_ALLOWED: 405,
  E_ARTIFACT_CONFLICT: 409,
  ERR_BRANCH_CONFLICT: 409,
  ERR_EXECUTION_CONFLICT: 409,
  ERR_HISTORY_DIVERGED: 409,
  ERR_MISSING_BASE: 409,
  ERR_LEGAL_HOLD: 409,
  ERR_ARTIFACT_ERASED: 410,
  ERR_TOO_LARGE: 413,
  ERR_EXECUTION_NON_DETERMINISTIC: 422,
  ERR_EXECUTION_REPLAY_MISMATCH: 422,
  ERR_REPLAY_DIVERGED: 422,
  ERR_CONTAINER_DAMAGED: 422,
  ERR_UNTRUSTED: 422,
  ERR_MIGRATION_INVALID_MANIFEST: 422,
  ERR_MIGRATION_IDENTITY_MISMATCH: 422,
  ERR_MIGRATION_VERIFY_MISMATCH: 422,
  ERR_MIGRATION_CLOSURE_INCOMPLETE: 422,
  ERR_INTERNAL: 500,
  ERR_STORE_DAMAGED: 500,
  ERR_MISCONFIGURED: 500,
  ERR_UNAVAILABLE: 503,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

/** The one error that Threadseal throws on purpose. Branch on `code`; `message` is for people. */
export class ThreadsealError extends Error {
  override readonly name = "ThreadsealError";
  readonly code: ErrorCode;
  /** Facts for programs, such as the differences that a replay found. May hold recorded content. */
  readonly details?: Record<string, unknown>;

  constructor(code: ErrorCode, message: string, options: { details?: Record<string, unknown>; cause?: unknown } = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    this.code = code;
    if (options.details) this.details = options.details;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ThreadsealError {
  return error instanceof ThreadsealError && codes.includes(error.code);
}

/** The `code` of an error from the operating system or a driver, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Quotes a user's text for a message, so that it stays short and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 117)}...` : text);
}

/** Marks a broken internal invariant, which no input should be able to cause. */
export function defined<T>(value: T | undefined): T {
  if (value === undefined) throw new Error("A value that must exist is undefined");
  return value;
}
