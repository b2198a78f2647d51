import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { expect, it } from "vitest";
import { commandIn } from "../../support/cli.ts";
import { capture, sha256 } from "../../support/history.ts";
import { newStore, scratch, sql } from "../../support/stores.ts";

async function workspace() {
  const home = scratch();
  const { client, folder, pem } = await newStore(join(home, "store"));
  for (const name of ["a", "b", "c"]) await capture(client, `text of ${name}`, name);
  writeFileSync(join(home, "key.pem"), pem);
  mkdirSync(join(home, "tmp"));
  const run = commandIn(home, { TMPDIR: join(home, "tmp") });
  let restores = 0;
  return {
    client,
    folder,
    home,
    run,
    backUp: (...flags) => run("backup", "-o", "v", "--data", "store", "--json", ...flags),
    async restore() {
      const data = join(home, `new-${restores++}`);
      return { ...(await run("restore", "v", "--trust", "key.pem", "--data", data)), data };
    },
    editIndex(name, edit) {
      const path = join(home, "v", name, "backup.json");
      const index = JSON.parse(readFileSync(path, "utf8"));
      edit(index);
      writeFileSync(path, JSON.stringify(index));
    },
  };
}

it("restores nothing from a backup that was cut down, mixed with an older one, renamed or stripped of its inventory", async () => {
  const { client, home, backUp, restore, editIndex } = await workspace();
  const older = (await backUp()).json();
  await capture(client, "later", "b");
  const { name } = (await backUp()).json();
  const at = (...path) => join(home, "v", ...path);
  cpSync(at(), join(home, "sound"), { recursive: true });
  const attacks = {
    "has lost the package": () => editIndex(name, ({ packages }) => packages.pop()),
    "tseal is from another backup"() {
      cpSync(at(older.name, older.packages[1].file), at(name, older.packages[1].file));
      editIndex(name, ({ packages }) => packages.splice(1, 1, older.packages[1]));
    },
    "inventory.tseal is from another backup": () => renameSync(at(older.name), at(`3${older.name.slice(1)}`)),
    "inventory.tseal that is missing": () => rmSync(at(name, "inventory.tseal")),
  };
  for (const [cause, attack] of Object.entries(attacks)) {
    attack();
    const { code, stderr, data } = await restore();
    expect([code, stderr, existsSync(data)]).toEqual([1, expect.stringContaining(cause), false]);
    rmSync(at(), { recursive: true });
    cpSync(join(home, "sound"), at(), { recursive: true });
  }
  expect(await restore()).toMatchObject({ code: 0, stderr: "" });
});

it("takes holds from the sealed log, whatever the index says", async () => {
  const { client, backUp, restore, editIndex } = await workspace();
  for (const name of ["a", "b"]) await client.setHold(name, { held: true, reason: "Case 7" });
  await client.setHold("b", { held: false, reason: "Closed" });
  editIndex((await backUp()).json().name, ({ packages }) => {
    for (const each of packages) each.hold = each.hold ? undefined : "Invented";
  });
  const restored = (await newStore((await restore()).data)).client;
  expect(await Promise.all(["a", "b", "c"].map((name) => restored.getHold(name)))).toEqual([
    { held: true, reason: "Case 7" },
    { held: false },
    { held: false },
  ]);
});

it("keeps the sound packages and the last good copy of a damaged one, and names the rest", async () => {
  const { folder, home, backUp, restore } = await workspace();
  const names = [(await backUp()).json().name, (await backUp()).json().name];
  sql(folder, "UPDATE items SET body = replace(body, 'of b', 'of x')");
  const made = await backUp("--keep", "1");
  expect([made.code, made.json()]).toMatchObject([
    1,
    { failed: [{ packageId: "b" }], packages: { length: 2 }, removed: [names[0]] },
  ]);
  expect(readdirSync(join(home, "v"))).toEqual([names[1], made.json().name]);
  expect(await restore()).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^Restored a part.*\n {2}a .*\n {2}c .*\nNOT restored: b/),
  });
});

it("clears away its own failure, and what a killed backup or sync left", async () => {
  const { client, folder, home, backUp } = await workspace();
  const { storeId } = await client.getKeys();
  const [killed, theirs] = [storeId.slice(0, 8), "00000000"].map((id) => `20200101T000000000Z-${id}`);
  const scratchOf = (pid) => `.threadseal-${sha256(hostname()).slice(0, 8)}-${pid}-abcdef`;
  for (const path of [
    `v/${killed}`,
    `v/${theirs}`,
    `tmp/${scratchOf(spawnSync(process.execPath, ["-v"]).pid)}`,
    `tmp/${scratchOf(process.pid)}`,
  ]) {
    mkdirSync(join(home, path), { recursive: true });
    for (const file of [`${sha256("a")}.tseal`, ".threadseal-1.part"]) writeFileSync(join(home, path, file), "payload");
  }
  const { name } = (await backUp()).json();
  expect([readdirSync(join(home, "v")), readdirSync(join(home, "tmp"))]).toEqual([
    [theirs, name],
    [scratchOf(process.pid)],
  ]);
  sql(folder, `UPDATE items SET value = replace(value, '"v":1', '"v":2') WHERE pk = 'log#c'`);
  sql(folder, "DELETE FROM items WHERE pk = 'seal#c'");
  rmSync(join(folder, "seals", sha256("c")), { recursive: true });
  expect([(await backUp()).code, readdirSync(join(home, "v"))]).toEqual([2, [theirs, name]]);
});
