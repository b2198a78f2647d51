import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { recordRun, replayRun } from "../../clients/sdk/index.ts";
import { all, call, capture, entriesOf, exported, failureOf, metadata } from "../support/history.ts";
import { listening } from "../support/network.ts";
import { newServer, newStore, scratch } from "../support/stores.ts";

const own = [{ artifact: 0, role: "output" }];
const stepOf = (n) => ({
  artifacts: [{ schema: "s", payload: n }],
  revision: { artifacts: own, metadata: metadata(`Step ${n}`) },
  execution: call({ inputArtifacts: [], outputArtifacts: own }),
  idempotencyKey: `key ${n}`,
});
const stepsOf = (count) => ({
  packageId: "p",
  steps: Array.from({ length: count }, (_, n) => stepOf(n)),
  branch: { name: "main" },
});

it("commits nineteen steps as one chain, with one move of the branch", async () => {
  const { client, pem } = await newStore();
  const { steps, branch } = await client.commitSteps(stepsOf(19));
  const hashes = steps.map(({ revision }) => revision.revisionHash);
  expect(steps.map(({ revision }) => revision.parentRevisionHash)).toEqual([null, ...hashes.slice(0, -1)]);
  expect([steps.map(({ execution }) => execution.revisionHash), branch.revisionHash]).toEqual([hashes, hashes.at(-1)]);
  expect(await entriesOf(client)).toHaveLength(19 * 3 + 1);
  expect(
    (await (await newStore()).client.importContainer(await exported(client), { trust: [pem] })).added.executions,
  ).toBe(19);
});

it("records nothing twice when steps come again, alone or with more", async () => {
  const { client } = await newStore();
  const first = await client.commitSteps(stepsOf(3));
  const { idempotencyKey, ...alone } = stepOf(0);
  expect(
    (await client.commitBatch({ ...alone, packageId: "p", branch: { name: "main" } }, { idempotencyKey })).execution,
  ).toEqual(first.steps[0].execution);
  const more = await client.commitSteps(stepsOf(5));
  expect([more.steps.slice(0, 3), more.branch.revisionHash]).toEqual([
    first.steps,
    more.steps[4].revision.revisionHash,
  ]);
  expect((await client.commitSteps(stepsOf(2))).branch).toEqual(more.branch);
  const unkeyed = { packageId: "p", steps: [7, 7].map((n) => ({ ...stepOf(n), idempotencyKey: undefined })) };
  for (const _ of [1, 2]) await client.commitSteps(unkeyed, { idempotencyKey: "request" });
  expect((await client.listExecutions("p")).items).toHaveLength(7);
});

it("writes none of them if one is wrong, and names it", async () => {
  const { client } = await newStore();
  const later = await capture((await newStore()).client, "later");
  const withSteps = (...steps) => ({ packageId: "p", steps, branch: { name: "main" } });
  const { artifactBundle } = await client.getArtifact("other", (await capture(client, "later", "other")).bundleHash);
  const cases = [
    [stepsOf(20), "must weigh at most 97"],
    [withSteps(stepOf(0), stepOf(0)), "steps[1]: idempotencyKey is that of an earlier step"],
    [withSteps(stepOf(0), { ...stepOf(1), artifacts: [] }), "steps[1]: revision: artifacts[0].artifact is 0"],
    [withSteps({ artifacts: [{ schema: "s", payload: 1 }] }), "branch needs a step that has a revision"],
    [{ ...stepsOf(2), branch: { name: "main", expected: "a".repeat(64) } }, "does not exist, but was expected"],
    // The log must hold an artifact before whatever names it.
    [
      withSteps(
        { revision: { artifacts: [later], metadata: metadata() } },
        { artifacts: [{ schema: artifactBundle.schema, payload: "later" }] },
      ),
      `There is no artifact ${later.bundleHash}`,
    ],
  ];
  for (const [request, message] of cases)
    expect((await failureOf(client.commitSteps(request))).message).toContain(message);
  expect((await client.listPackages()).items.map(({ packageId }) => packageId)).toEqual(["other"]);
});

describe("the recorder, with steps that queue up", () => {
  /** Records 40 steps at once through a front that may change the answers to /steps. Gives the routes that it posted to. */
  async function recordThrough(onSteps) {
    vi.stubEnv("THREADSEAL_OUTBOX", join(scratch(), "outbox"));
    const [{ url, client }, posted] = [await newServer(), []];
    const port = await listening(
      createServer(async (request, response) => {
        const body = Buffer.concat(await request.toArray());
        const headers = { "idempotency-key": request.headers["idempotency-key"] };
        const forward = () => fetch(url + request.url, { method: "POST", headers, body });
        const answer = await (posted.push(request.url.slice(7)) && request.url.endsWith("/steps")
          ? onSteps(forward)
          : forward());
        response.writeHead(answer.status).end(await answer.text());
      }),
    );
    const numbers = [...Array(40).keys()];
    const run = await recordRun({ url: `http://127.0.0.1:${port}`, packageId: "p" });
    await Promise.all(numbers.map((n) => run.step("double", (x) => 2 * x)(n)));
    expect(await run.close()).toMatchObject({ recorded: 40, waiting: 0 });
    const replay = await replayRun({ url, packageId: "p" });
    expect(await Promise.all(numbers.map((n) => replay.step("double", (_) => 0)(n)))).toEqual(
      numbers.map((n) => 2 * n),
    );
    await replay.close();
    expect(await all((cursor) => client.listExecutions("p", { cursor }))).toHaveLength(40);
    return posted;
  }
  const END_MARK = "/batches";

  it("sends them together", async () => {
    expect(await recordThrough((forward) => forward())).toEqual(["/batches", "/steps", "/steps", "/steps", END_MARK]);
  });

  it("sends them one by one to a store that lacks the route, after asking once", async () => {
    const lacking = async () =>
      Response.json({ ok: false, error: { code: "ERR_NOT_FOUND", message: "No route" } }, { status: 404 });
    expect(await recordThrough(lacking)).toEqual(["/batches", "/steps", ...Array(39).fill("/batches"), END_MARK]);
  });

  it("records each once when the answers to a group are lost", async () => {
    await recordThrough((forward) => forward().then(() => new Response("", { status: 502 })));
  });
});
