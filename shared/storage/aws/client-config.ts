/**
 * What every AWS client starts from. The SDK retries throttling, server faults and lost connections by
 * itself; without these timeouts it would wait for ever on an answer that never comes.
 */
export const CLIENT_CONFIG = {
  maxAttempts: 6,
  requestHandler: { connectionTimeout: 3000, requestTimeout: 5000, throwOnRequestTimeout: true },
} as const;

export function isNamed(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name);
}
