import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.ts";
import { anchoredFile } from "../support/anchored-file.ts";
import { anchorTo } from "../support/attesters.ts";
import { capture, exported, sha256, step } from "../support/history.ts";
import { newServer, newStore, scratch, sql } from "../support/stores.ts";
import { expectVerdicts, installPythonFirst, run, succeed } from "./support.ts";

installPythonFirst();

it("judges each good and bad anchor as the other verifier does", async () => {
  const { pem, cases } = await anchoredFile();
  await expectVerdicts(cases.map(([name, verdict, file, anchors]) => [name, verdict, file, [pem], anchors]));
});

it("follows an anchor's two proofs at every size of both logs", async () => {
  const [{ client, pem }, cases] = [await newStore(), []];
  const { trust } = await anchorTo(client);
  for (let size = 1; size <= 18; size++) {
    for (const name of ["a", "p", "z"].slice(size % 2)) await capture(client, size, name);
    if ([1, 2, 4, 7, 12, 13].includes(size)) await client.anchors.now();
    cases.push([`size ${size}`, "verified", await exported(client), [pem], trust]);
  }
  await expectVerdicts(cases);
});

it("names a source's gaps and a withdrawn key, and says by when a log existed", async () => {
  const [source, store, cwd] = [await newStore(), await newStore(), scratch()];
  const first = await step(source.client, null, 1);
  await step(source.client, first, 2);
  const { trust } = await anchorTo(source.client);
  await source.client.anchors.now();
  const [{ fingerprint }] = await store.client.trustKeys(source.pem);
  await store.client.importContainer(await exported(source.client, "p", { revisionHash: first }));
  const file = await exported(store.client);
  await store.client.distrustKey(fingerprint);
  await expectVerdicts([
    ["a part", "verified", file, [store.pem], trust],
    ["after its key's removal", "untrusted", await exported(store.client), [store.pem], trust],
  ]);
  for (const [name, content] of [
    ["p.tseal", file],
    ["key.pem", store.pem],
    ["root.pem", trust.tsaRoots[0]],
  ])
    writeFileSync(join(cwd, name), content);
  const args = [
    "-m",
    "threadseal",
    "verify",
    "p.tseal",
    "--trust",
    "key.pem",
    "--tsa-root",
    "root.pem",
    "--witness",
    ...trust.witnesses,
  ];
  expect(await succeed(await pythonEnvironment(), args, { cwd })).toMatch(
    /Only a part: 2 of its 6 entries. Left out: 2 to 5.*(?:existed by 20\S+, says .*){2}/s,
  );
});

it("replays from a store only what its seal covers", async () => {
  const { url, folder } = await newServer();
  const program = (how) => `
import threadseal
with threadseal.Client("${url}") as client, threadseal.${how} as recorder:
    decide = recorder.step(lambda number: ["approve", "deny"][number], name="decide")
    print(decide(0), decide(1))`;
  const [python, replay] = [await pythonEnvironment(), ["-c", program('Recorder.replay(client, "p")')]];
  await succeed(python, ["-c", program('Recorder.record(client, "p")')]);
  expect(await succeed(python, replay)).toBe("approve deny\n");
  const [first, second] = sql(
    folder,
    "SELECT body FROM items WHERE pk LIKE 'execution#%' ORDER BY json_extract(value, '$.index')",
  ).map(({ body }) => body);
  const [wanted, real] = [first, second].map((body) => JSON.parse(body).outputArtifacts[0].bundleHash);
  sql(folder, "UPDATE items SET body = replace(body, ?, ?) WHERE pk LIKE 'execution#%'", real, wanted);
  sql(folder, "UPDATE items SET value = replace(value, ?, ?)", sha256(second), sha256(second.replace(real, wanted)));
  expect(await run(python, replay)).toMatchObject({
    code: 1,
    stdout: "",
    output: expect.stringContaining("does not match its seal"),
  });
});
