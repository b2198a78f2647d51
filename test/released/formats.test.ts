// What a release stored must open, whole, for good.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { openDecoder } from "../../clients/codec/index.ts";
import { historyIn } from "../../scripts/format-fixtures.ts";
import { builtCommandIn } from "../support/cli.ts";
import { fixture, fixturePath } from "../support/files.ts";
import { expectedOf, expectRunReplays, expectSame, expectStoreOpens } from "../support/released.ts";
import { historyItems, newServer, newStore, scratch, sql } from "../support/stores.ts";

const expected = expectedOf("store");

function copyOfStore() {
  const folder = join(scratch(), "store");
  cpSync(fixturePath("format-1/store"), folder, { recursive: true });
  return folder;
}

it("opens a store's folder of format 1", async () => {
  const { url, client } = await newServer({ folder: copyOfStore() });
  await expectStoreOpens(url, client, expected);
});

it("verifies, imports and replays an export of format 1", async () => {
  const [{ client }, file, trust] = [await newStore(), fixturePath("format-1/export.tseal"), [expected.publicKey]];
  expect(await client.importContainer({ path: file }, { trust })).toMatchObject({
    trusted: true,
    origins: { length: 2 },
  });
  expectSame(await historyIn(client), expected.everything.history);
  await expectRunReplays({ file, trust });
});

it("reads a pack of format 1", async () => {
  const decoder = await openDecoder(fixture("format-1/pack.tseal"), { trust: [String(fixture("format-1/pack.pub"))] });
  expect(await decoder.verify()).toMatchObject({ verdict: "verified", agent: "planner", predecessor: "ab".repeat(32) });
  expect((await decoder.manifest()).blocks).toMatchObject([
    { metadata: { step: 1 } },
    { agent: "embedder" },
    { type: "custom" },
  ]);
  expect([await decoder.readText(0), await decoder.readEmbeddings(1), [...(await decoder.read(2))]]).toEqual([
    "Oslo, then Bergen. ".repeat(50),
    [Float32Array.of(0.5, -1)],
    [0, 255],
  ]);
});

it("refuses a store and a file of a newer format, says to update, and changes nothing", async () => {
  const [folder, run] = [copyOfStore(), builtCommandIn(scratch())];
  sql(folder, "UPDATE items SET value = json_set(value, '$.format', 2) WHERE pk = 'store'");
  const before = historyItems(folder);
  const refused = { code: 2, stderr: expect.stringMatching(/has format 2; update Threadseal/) };
  expect(await run("capture", "-", "-p", "p", "--data", folder, { input: "a" })).toMatchObject(refused);
  expect(historyItems(folder)).toEqual(before);
  const input = fixture("format-1/export.tseal");
  input.set([0, 2, 0xff, 0xfd], 8);
  for (const command of ["verify", "import", "inspect"])
    expect(await run(command, "-", { input })).toMatchObject(refused);
});
