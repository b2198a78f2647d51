import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { commandIn } from "../../support/cli.ts";
import { scratch } from "../../support/stores.ts";

it("runs the main job on the project's docs, and its suggestions work", async () => {
  const run = commandIn(scratch(), { npm_lifecycle_event: "" });
  const { code, stdout } = await run("demo", "-o", "out");
  expect([code, stdout.match(/^\d\. /gm).length, stdout.match(/Caught: /g).length > 1]).toEqual([0, 9, true]);
  const suggestions = stdout.split("Try next:\n")[1].trim().split("\n");
  for (const line of suggestions)
    expect((await run(...line.split("threadseal ").slice(1).join("threadseal ").split(" "))).code, line).toBe(0);
});

it("works from the files that it is given", async () => {
  const folder = scratch();
  mkdirSync(join(folder, "notes"));
  const run = commandIn(folder);
  expect((await run("demo", "notes")).code).toBe(2);
  writeFileSync(join(folder, "notes/a.txt"), "ferry ferry ferry fjord fjord fjord fjord");
  writeFileSync(join(folder, "notes/b.txt"), "fjord");
  writeFileSync(join(folder, "notes/c.bin"), Buffer.of(0xc3, 0x28, 0xff));
  const { stores } = (await run("demo", "notes", "-o", "out", "--json")).json();
  const best = async (branch) => (await run("cat", `${branch}:keywords`, "--data", stores[1])).json().keywords[0].word;
  expect([await best("frequency"), await best("rarity")]).toEqual(["fjord", "ferry"]);
});
