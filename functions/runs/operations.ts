import type { Operations } from "../api/handler.ts";

// Loaded on demand, since most commands read no run.
const reading = () => import("../../shared/ledger/runs/runs.ts");
const comparing = () => import("../../shared/runs/compare.ts");

export const runs: Operations<"runs"> = {
  listRuns: async (input, { store }) => (await reading()).listRuns(store, input),
  getRun: async ({ packageId, name }, { store }) => (await reading()).getRun(store, packageId, name),
  async diffRuns({ packageId, from, to }, { store }) {
    const [{ getRun }, { compareRuns }] = await Promise.all([reading(), comparing()]);
    return compareRuns(await getRun(store, packageId, from), await getRun(store, packageId, to));
  },
  searchRuns: async (input, { store, caller }) =>
    (await import("../../shared/ledger/runs/search.ts")).searchRuns(store, caller, input),
  async getCallMessages({ executionId }, { store, caller }) {
    const { prompt, answer } = await (await reading()).getCall(store, caller, executionId);
    return { prompt, answer };
  },
  listCheckpoints: async (input, { store }) =>
    (await import("../../shared/ledger/threads/read-thread.ts")).listCheckpoints(store, input),
  findText: async (input, { store }) =>
    (await import("../../shared/ledger/erasure/matching.ts")).findText(store, input),
  async diffCalls({ from, to }, { store, caller }) {
    const [{ getCall }, { compareCalls }] = await Promise.all([reading(), comparing()]);
    return compareCalls(await getCall(store, caller, from), await getCall(store, caller, to));
  },
};
