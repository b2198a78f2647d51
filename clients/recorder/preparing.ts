// What is settled before a run starts, by the command and the SDK alike.
import { hasCode, quote, ThreadsealError } from "../../shared/base/errors.ts";
import type { RangeSource } from "../../shared/base/range-source.ts";
import { type Redactions, Redactor } from "../../shared/capture/redactor.ts";
import type { Client } from "../sdk/client.ts";
import { type ConnectOptions, connect } from "../sdk/connect.ts";
import type { Replayer } from "./replayer.ts";

/** A store that is down cannot tell, and must not stop the run. */
export async function requireNewBranch(store: ConnectOptions, packageId: string, branch: string): Promise<void> {
  const isTaken = await connect({ ...store, retries: 0 })
    .then((client) => client.getBranch(packageId, branch).finally(() => client.close()))
    .then(Boolean, () => false);
  if (isTaken)
    throw new ThreadsealError("ERR_INVALID_INPUT", `The branch ${quote(branch)} exists; a run needs a new one`);
}

/** The patterns that are given, and the ready ones that the record was made with. It never holds the user's own. */
export async function redactionsFor(
  replayer: Replayer,
  { redact = [], fork }: { redact?: Redactions; fork?: boolean },
): Promise<Redactions> {
  const used = await replayer.redactions();
  if (fork && used.includes("custom") && !new Redactor(redact).names.includes("custom"))
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "The run was redacted with patterns of your own; give them again, so that its fork is too",
    );
  return [...redact, ...used.filter((name) => name === "keys" || name === "emails")];
}

/** Naming keys for an import takes admin scope, so the store's own trust is tried first. */
export async function importForFork(client: Client, file: RangeSource, trust: string[]): Promise<void> {
  await client.importContainer(file).catch((error: unknown) => {
    if (!hasCode(error, "ERR_UNTRUSTED")) throw error;
    return client.importContainer(file, { trust });
  });
}
