import type { CallMessages, MessageDiff, RunDetail, RunInfo, SearchMatch } from "../../shared/runs/shapes.ts";
import type { Api } from "./api.ts";
import { paginate } from "./paging.ts";

/** Runs as conversations, as `client.runs`. Without `packageId`, a list or a search covers every package that you may read. */
export class Runs {
  readonly #api: Api;

  /** @internal */
  constructor(api: Api) {
    this.#api = api;
  }

  /** Newest first. Pages are fetched as they are needed. */
  async *list({ packageId: only }: { packageId?: string } = {}): AsyncGenerator<RunInfo> {
    const heads: { run: RunInfo; rest: AsyncIterator<RunInfo> }[] = [];
    async function advance(rest: AsyncIterator<RunInfo>): Promise<void> {
      const { done, value: run } = await rest.next();
      if (done) return;
      const place = heads.findLastIndex((head) => head.run.updatedAt <= run.updatedAt);
      heads.splice(place + 1, 0, { run, rest });
    }
    // Of most packages only the newest run is ever looked at.
    const first = only === undefined ? 1 : 50;
    for await (const packageId of this.#packages(only))
      await advance(
        paginate((cursor) => this.#api.call("listRuns", { packageId, cursor, limit: cursor ? 100 : first })),
      );
    for (let head = heads.pop(); head; head = heads.pop()) {
      yield head.run;
      await advance(head.rest);
    }
  }

  get(packageId: string, name: string): Promise<RunDetail> {
    return this.#api.call("getRun", { packageId, name });
  }

  diff(packageId: string, from: string, to: string): Promise<MessageDiff> {
    return this.#api.call("diffRuns", { packageId, from, to });
  }

  /** The whole prompt and the answer of any execution. */
  getCall(executionId: string): Promise<CallMessages> {
    return this.#api.call("getCallMessages", { executionId });
  }

  diffCalls(from: string, to: string): Promise<MessageDiff> {
    return this.#api.call("diffCalls", { from, to });
  }

  /** The calls that say a text, in any letter case. Package by package, and in each the newest first. */
  async *search(text: string, { packageId: only }: { packageId?: string } = {}): AsyncGenerator<SearchMatch> {
    for await (const packageId of this.#packages(only))
      yield* paginate((cursor) => this.#api.call("searchRuns", { packageId, text, cursor, limit: 50 }));
  }

  async *#packages(only: string | undefined): AsyncGenerator<string> {
    if (only !== undefined) return yield only;
    for await (const { packageId } of paginate((cursor) => this.#api.call("listPackages", { cursor, limit: 500 })))
      yield packageId;
  }
}
