import type { RouteOutput } from "../../functions/route-outputs.ts";
import type { RouteInput } from "../../functions/routes.ts";
import { expectSha256 } from "../../shared/base/bytes.ts";
import { hasCode, ThreadsealError } from "../../shared/base/errors.ts";
import { type Artifact, encodeArtifact } from "../../shared/records/artifact.ts";
import { canonicalJson } from "../../shared/records/json.ts";
import { encodeRevision, presentRevision, type Revision } from "../../shared/records/revision.ts";
import type { Api } from "./api.ts";
import type { ContentCache } from "./cache.ts";

/** The reads that mean the same on a replica. Logs, seals, keys and most cursors are each store's own. */
type SharedRead =
  | "getArtifact"
  | "getRevision"
  | "getExecution"
  | "getBranch"
  | "listBranches"
  | "listAncestry"
  | "listPackages"
  | "diffRevisions"
  | "resolveName";

/** Reads from the cache, then the store, then each replica in turn. */
export class Reader {
  readonly #stores: readonly Api[];
  readonly #cache: ContentCache | undefined;

  constructor(stores: readonly Api[], cache: ContentCache | undefined) {
    this.#stores = stores;
    this.#cache = cache;
  }
  get hasCache(): boolean {
    return this.#cache !== undefined;
  }

  call<Name extends SharedRead>(name: Name, input: RouteInput<Name>): Promise<RouteOutput<Name>> {
    return this.#fromAny((api) => api.call(name, input));
  }

  artifact(packageId: string, bundleHash: string): Promise<Artifact> {
    const fetch = () => this.call("getArtifact", { packageId, bundleHash });
    const isRight = (cached: Artifact): boolean =>
      cached.bundleHash === bundleHash && encodeArtifact(cached.artifactBundle).id === bundleHash;
    return this.#cache?.record(`artifact ${bundleHash} ${packageId}`, isRight, fetch) ?? fetch();
  }

  revision(revisionHash: string): Promise<Revision> {
    const fetch = () => this.call("getRevision", { revisionHash });
    const isRight = (cached: Revision): boolean => {
      const { id, value } = encodeRevision(cached);
      return (
        id === revisionHash && canonicalJson(presentRevision(id, value, cached.createdAt)) === canonicalJson(cached)
      );
    };
    return this.#cache?.record(`revision ${revisionHash}`, isRight, fetch) ?? fetch();
  }

  /** The store is always asked first, so a cached blob is not served once it has been erased. */
  async *blob(packageId: string, bundleHash: string): AsyncGenerator<Uint8Array> {
    const locate = async (api: Api) => ({ api, ...(await api.call("locateBlob", { packageId, bundleHash })) });
    const { api, url, sha256, size } = await this.#fromAny(locate).catch(async (error: unknown) => {
      if (hasCode(error, "ERR_ARTIFACT_ERASED")) await this.forget(packageId, bundleHash);
      throw error;
    });
    const [cache, name] = [size <= (this.#cache?.maxBytes ?? 0) / 2 ? this.#cache : undefined, `blob ${bundleHash}`];
    const mismatch = (): Error =>
      new ThreadsealError("ERR_STORE_DAMAGED", `The artifact ${bundleHash} has bytes that do not match their hash`);
    const download = () =>
      expectSha256(
        api.download(url, async () => (await locate(api)).url),
        sha256,
        mismatch,
      );
    const cached =
      cache &&
      ((await cache.bytes(name, sha256)) ?? (await cache.put(name, download()).then(() => cache.bytes(name, sha256))));
    yield* cached ?? download();
  }

  async forget(packageId: string, bundleHash: string): Promise<void> {
    await Promise.all([
      this.#cache?.drop(`artifact ${bundleHash} ${packageId}`),
      this.#cache?.drop(`blob ${bundleHash}`),
    ]);
  }

  /** Only a store that is down or damaged is passed over. Its "no", such as an erasure, is final. */
  async #fromAny<T>(read: (api: Api) => Promise<T>): Promise<T> {
    let first: unknown;
    for (const api of this.#stores) {
      try {
        return await read(api);
      } catch (error) {
        if (!hasCode(error, "ERR_UNAVAILABLE", "ERR_STORE_DAMAGED", "ERR_INTERNAL", "ERR_MISCONFIGURED")) throw error;
        first ??= error;
      }
    }
    throw first;
  }
}
