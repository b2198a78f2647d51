import { spawnSync } from "node:child_process";
import { chmodSync, chownSync, cpSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { startAuthority, startWitness } from "../../support/attesters.ts";
import { CLI, commandIn } from "../../support/cli.ts";
import { capture, exported, sampleHistory, step } from "../../support/history.ts";
import { copyOf, newStore, scratch } from "../../support/stores.ts";

it("anchors, and requires the anchor that the reader names", async () => {
  const [home, authority, witness] = [scratch(), await startAuthority(), await startWitness()];
  const [{ client }, run] = [await newStore(join(home, ".threadseal")), commandIn(home)];
  await sampleHistory(client);
  writeFileSync(join(home, "root.pem"), authority.root);
  writeFileSync(join(home, "root.cer"), Buffer.from(authority.root.replace(/-.*-/g, ""), "base64"));
  writeFileSync(join(home, "witness.txt"), `\ufeff${witness.key}\r\n`);
  const asking = ["verify", "p.tseal", "--tsa-root", "root.cer", "--witness", "witness.txt"];
  await run("export", "-p", "p", "-o", "p.tseal");
  expect(await run(...asking)).toMatchObject({
    code: 3,
    stderr: "",
    stdout: expect.stringMatching(/^Intact, but not anchored as required/),
  });
  for (const flags of [
    [],
    ["--tsa", authority.url],
    ["--every", "soon"],
    ["--witness", witness.url, "--key", "root.pem"],
  ])
    expect((await run("anchor", "add", ...flags)).code).toBe(2);
  await run("anchor", "add", "--tsa", authority.url, "--tsa-root", "root.pem", "--every", "10m");
  await run("anchor", "add", "--witness", witness.url, "--key", witness.key);
  expect(await run("anchor", "now")).toMatchObject({ code: 0, stdout: expect.stringContaining("The interval is 10m") });
  await capture(client, "later");
  await run("export", "-p", "p", "-o", "p.tseal");
  const { code, stdout } = await run(...asking);
  expect([
    code,
    stdout.match(/The first 7 of the 8 entries of \S+ existed by 20\S+Z, says (?:Test clock|witness.test)\n/g).length,
  ]).toEqual([0, 2]);
  expect((await run("verify", "p.tseal")).stdout).toMatch(/^(?!.*existed by).*Not checked: 2 anchors/s);

  witness.instead = () => [422];
  expect(await run("anchor", "now")).toMatchObject({ code: 1, stderr: expect.stringContaining("reports a FORK") });
  expect([(await run("anchor", "list")).code, (await run("audit")).code]).toEqual([1, 1]);
  await run("anchor", "remove", witness.url);
  expect((await run("audit")).code).toBe(0);
});

it("says when the store beside a file holds more, less, or another history", async () => {
  const [home, first, replica] = [scratch(), await newStore(), await newStore()];
  const root = await step(first.client, null, "agreed");
  writeFileSync(join(home, "old.tseal"), await exported(first.client));
  writeFileSync(join(home, "key.pem"), first.pem);
  await first.client.close();
  const [fork, honest] = [await newStore(copyOf(first.folder)), await newStore(first.folder)];
  const head = await step(honest.client, root, "what happened");
  await replica.client.importContainer(await exported(honest.client), { trust: [first.pem] });
  await step(honest.client, head, "and more");
  writeFileSync(join(home, "new.tseal"), await exported(honest.client));
  await step(fork.client, await step(fork.client, root, "what they wish had happened"), "and more");
  writeFileSync(join(home, "fork.tseal"), await exported(fork.client));
  async function beside({ folder }, file) {
    const { code, stdout } = await commandIn(home)("verify", `${file}.tseal`, "--trust", "key.pem", "--data", folder);
    return `${code} ${/Your store (?:holds )?(\w+)/.exec(stdout)?.[1] ?? "same"}`;
  }
  const found = [];
  for (const store of [honest, replica])
    for (const file of ["old", "new", "fork"]) found.push(await beside(store, file));
  expect(found).toEqual(["0 more", "0 same", "1 CONTRADICTS", "0 more", "0 less", "1 CONTRADICTS"]);
});

it("says what is held under a key that it removes, and then calls none of that verified", async () => {
  const [source, { client, folder }] = [await newStore(), await newStore()];
  const { execution } = await sampleHistory(source.client);
  const { origins } = await client.importContainer(await exported(source.client), { trust: [source.pem] });
  const run = commandIn(scratch(), { THREADSEAL_DATA: folder });
  expect((await run("replay", execution.executionId)).stdout).toMatch(/^Verified/);
  expect((await run("trust", "remove", origins[0].fingerprint)).stdout).toMatch(
    `p  up to 7 entries of ${origins[0].origin}`,
  );
  expect(await run("replay", execution.executionId)).toMatchObject({
    code: 3,
    stdout: expect.stringMatching(/^Intact, but not trusted/),
  });
});

it.skipIf(process.platform === "win32").each(["closed", "still open"])(
  "reads and audits a read-only copy of a store that was %s, with no private key",
  async (state) => {
    const { client, folder: original } = await newStore();
    await sampleHistory(client);
    await (state === "closed" ? client.close() : client.seal("p"));
    const [home, user] = [scratch(), process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}];
    const folder = join(home, "a copy #1?");
    cpSync(original, folder, { recursive: true });
    rmSync(join(folder, "keys/signing.pem"));
    const paths = [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];
    for (const path of user.uid ? [home, ...paths] : []) chownSync(path, user.uid, user.gid);
    for (const path of paths) chmodSync(path, statSync(path).isDirectory() ? 0o500 : 0o400);
    // Root ignores modes, so it gives itself up once the command's own code has been found.
    writeFileSync(join(home, "as-nobody.cjs"), user.uid ? "process.setgid(65534); process.setuid(65534);" : "");
    const run = (...args) =>
      spawnSync(process.execPath, ["-r", join(home, "as-nobody.cjs"), CLI, ...args, "--data", folder], {
        env: { TMPDIR: home },
        encoding: "utf8",
      });
    const results = [run("audit"), run("show", "main"), run("hold", "-p", "p", "--reason", "Case 7")];
    for (const path of paths) chmodSync(path, 0o700);
    expect(results).toMatchObject([
      { status: 0, stdout: expect.stringMatching(/^Intact: checked 1 package, 7 entries/) },
      { status: 0, stdout: expect.stringContaining(", sealed") },
      { status: 2, stderr: expect.stringContaining("is read-only") },
    ]);
    expect(readdirSync(home).filter((name) => name.startsWith("."))).toEqual([]);
  },
);
