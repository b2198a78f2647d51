import { ThreadsealError } from "../../shared/base/errors.ts";
import type { AnchorStatus } from "../../shared/ledger/anchoring/results.ts";
import { troublesIn } from "../../shared/ledger/anchoring/results.ts";
import type { Api } from "./api.ts";

/** Where a store's seals are anchored. Every method needs admin scope, and gives the state that it leaves. */
export class Anchors {
  readonly #api: Api;

  /** @internal */
  constructor(api: Api) {
    this.#api = api;
  }

  status(): Promise<AnchorStatus> {
    return this.#api.call("getAnchorStatus", {});
  }

  /** An RFC 3161 timestamp authority, with its root certificate as PEM. */
  addAuthority(url: string, root: string): Promise<AnchorStatus> {
    return this.#api.call("addAuthority", { url, root });
  }

  /** A C2SP witness, with its verifier key. Its operator must enrol the store too. */
  addWitness(url: string, key: string): Promise<AnchorStatus> {
    return this.#api.call("addWitness", { url, key });
  }

  remove(attesterId: string): Promise<AnchorStatus> {
    return this.#api.call("removeAttester", { attesterId });
  }

  setInterval(seconds: number): Promise<AnchorStatus> {
    return this.#api.call("setAnchorInterval", { seconds });
  }

  /**
   * Anchors at once. Throws `ERR_HISTORY_DIVERGED` if a witness reports a fork, `ERR_STORE_DAMAGED` if a package had to
   * be left out, and `ERR_UNAVAILABLE` if anyone failed to answer. The others have signed by then.
   */
  async now(): Promise<AnchorStatus> {
    const { result } = await this.#api.finish<AnchorStatus>(await this.#api.call("startAnchoring", {}), {});
    const troubles = troublesIn(result);
    if (!troubles[0]) return result;
    throw new ThreadsealError(troubles[0].code, troubles.map(({ message }) => message).join(". "), { details: result });
  }
}
