import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { buildRelease } from "../../scripts/released.ts";
import { expectVerdicts, run as runProgram } from "../python/support.ts";
import { builtCommandIn } from "../support/cli.ts";
import { openssl, startOmniwitness, startOpenSslAuthority } from "../support/real-attesters.ts";
import { scratch } from "../support/stores.ts";

const SLOW = 900_000;

it.each(["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-384"])(
  "anchors to OpenSSL (%s) and a real witness, which refuses a store that was rolled back",
  async (newKey) => {
    const cwd = scratch();
    const command = builtCommandIn(cwd, { THREADSEAL_DATA: "store" });
    async function must(...args) {
      const result = await command(...args);
      expect(result.code, result.stdout + result.stderr).toBe(0);
      return result;
    }
    async function commit(name, ...flags) {
      writeFileSync(join(cwd, "note.txt"), name);
      await must("commit", "note.txt", "-p", "p", "-m", name, ...flags);
    }
    const [authority, witness] = [
      await startOpenSslAuthority(newKey),
      await startOmniwitness((await must("anchor", "key", "--json")).json()),
    ];
    await must(
      "anchor",
      "add",
      "--tsa",
      authority.url,
      "--tsa-root",
      authority.rootFile,
      "--witness",
      witness.url,
      "--key",
      witness.key,
    );
    await commit("agreed");
    await must("anchor", "now");
    for (const copy of ["same", "longer"]) cpSync(join(cwd, "store"), join(cwd, copy), { recursive: true });
    await commit("what happened");
    await must("anchor", "now");
    await must("anchor", "now");
    await must("export", "-p", "p", "-o", "p.tseal");
    await must("key", "-o", "key.pem");
    const { stdout } = await must("verify", "p.tseal", "--tsa-root", authority.rootFile, "--witness", witness.key);
    expect(stdout.match(/(?<=The 6 entries of \S+ existed by \S+, says ).*/g).sort()).toEqual([
      "OpenSSL-clock",
      "witness.test",
    ]);
    const [file, pem] = [readFileSync(join(cwd, "p.tseal")), readFileSync(join(cwd, "key.pem"), "utf8")];
    await expectVerdicts([
      ["in Python", "verified", file, [pem], { tsaRoots: [authority.root], witnesses: [witness.key] }],
    ]);

    await must("unpack", "p.tseal", "-o", "blocks");
    const blocks = readdirSync(join(cwd, "blocks")).map((name) => readFileSync(join(cwd, "blocks", name), "utf8"));
    const { timestamp, checkpoint } = JSON.parse(blocks.find((text) => text.includes('"timestamp":"MI')));
    writeFileSync(join(cwd, "reply.tsr"), Buffer.from(timestamp, "base64"));
    writeFileSync(join(cwd, "checkpoint"), checkpoint.note);
    expect(
      (await openssl(cwd, `ts -verify -in reply.tsr -data checkpoint -CAfile ${authority.rootFile}`)).stdout,
    ).toMatch("Verification: OK");

    await commit("what they wish had happened", "--data", "same");
    for (const name of ["p", "q"]) await must("capture", "note.txt", "-p", name, "--data", "longer");
    for (const copy of ["same", "longer"]) {
      expect(await command("anchor", "now", "--data", copy)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("reports a FORK. It has seen another history"),
      });
      expect(await command("audit", "--data", copy)).toMatchObject({
        code: 1,
        stdout: expect.stringContaining("FORK"),
      });
    }

    // The first release passes over what it does not know: anchors, a withdrawn key, and a backup's inventory.
    await must("import", "p.tseal", "--trust", "key.pem", "--data", "middle");
    await must("trust", "remove", (await must("key", "--json")).json().fingerprint, "--data", "middle");
    await must("export", "-p", "p", "-o", "withdrawn.tseal", "--data", "middle");
    await must("key", "-o", "middle.pem", "--data", "middle");
    await must("backup", "-o", "vault");
    const release = await buildRelease();
    const released = (line) =>
      runProgram(process.execPath, [join(release, "dist/cli.cjs"), ...line.split(" ")], { cwd });
    for (const line of [
      "verify p.tseal --trust key.pem --data old",
      "verify withdrawn.tseal --trust key.pem --trust middle.pem --data old",
      "import p.tseal --trust key.pem --data old",
      "restore vault --trust key.pem --data older",
      "backup -o old-vault --data old",
      "key -o old.pem --data old",
    ])
      expect(await released(line), line).toMatchObject({ code: 0 });
    expect((await must("restore", "old-vault", "--trust", "old.pem", "--data", "new")).stderr).toMatch(
      "index is not signed",
    );
  },
  SLOW,
);
