import type { ExpiryResult, Retention, RetentionRule } from "../../shared/ledger/erasure/results.ts";
import type { RuleChange } from "../../shared/ledger/erasure/retention.ts";
import type { Api, ProgressOptions } from "./api.ts";

/** How long content is kept, as `client.retention`. Times are in seconds. */
export class RetentionRules {
  readonly #api: Api;

  /** @internal */
  constructor(api: Api) {
    this.#api = api;
  }

  /** For a `packageId` or a `prefix`. A time that is left out stays, and null removes it. */
  async set(change: RuleChange): Promise<RetentionRule> {
    return (await this.#api.finish<RetentionRule>(await this.#api.call("setRetention", change), {})).result;
  }

  /** What all its rules come to for a package. */
  get(packageId: string): Promise<Retention> {
    return this.#api.call("getRetention", { packageId });
  }

  async list(): Promise<RetentionRule[]> {
    return (await this.#api.call("listRetentionRules", {})).rules;
  }

  /** Erases what has expired now, without waiting for the store's hourly sweep. */
  async apply(options: ProgressOptions & { packageId?: string } = {}): Promise<ExpiryResult> {
    const job = await this.#api.call("startExpiry", { packageId: options.packageId });
    return (await this.#api.finish<ExpiryResult>(job, options)).result;
  }
}

/** Gives a package another store's rule. Its longest earlier time goes first, so that it holds for what is stored. */
export async function copyRetention(
  rules: RetentionRules,
  packageId: string,
  { keepAtLeast, eraseAfter }: Pick<Retention, "keepAtLeast" | "eraseAfter">,
  { longest, followed }: { longest: number; followed?: boolean },
): Promise<void> {
  if (longest > (keepAtLeast ?? 0)) await rules.set({ packageId, keepAtLeast: longest, eraseAfter: null, followed });
  await rules.set({
    packageId,
    keepAtLeast,
    eraseAfter: eraseAfter && Math.max(eraseAfter, followed ? 0 : (keepAtLeast ?? 0)),
    followed,
  });
}
