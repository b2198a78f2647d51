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

interface Middleware {
  add(step: never, options: { step: "initialize" }): void;
}

/** Gives each of a client's errors an `action`, such as `s3:PutObject`, which the SDK leaves out. */
export function namingActions<Client extends { middlewareStack: Middleware }>(service: string, client: Client): Client {
  const step =
    (next: (args: unknown) => Promise<unknown>, { commandName = "" }) =>
    (args: unknown): Promise<unknown> =>
      next(args).catch((error: unknown) => {
        if (error instanceof Error)
          Object.assign(error, { action: `${service}:${commandName.replace(/Command$/, "")}` });
        throw error;
      });
  client.middlewareStack.add(step as never, { step: "initialize" });
  return client;
}
