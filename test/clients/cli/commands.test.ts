import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { drawGraph } from "../../../clients/cli/graph.ts";
import { createProgram } from "../../../clients/cli/program.ts";
import { commandIn, serveProcess } from "../../support/cli.ts";
import { sampleHistory, sha256 } from "../../support/history.ts";
import { newStore, scratch, sql } from "../../support/stores.ts";

function workspace(files = {}, env = {}) {
  const folder = scratch();
  const write = (name, content) => writeFileSync(join(folder, name), content);
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { folder, write, run: commandIn(folder, env) };
}

describe.each(["a folder", "a URL"])("on %s", (place) => {
  it("records, branches, looks, exports, verifies and imports", async () => {
    const photo = randomBytes(4_000_000);
    const {
      folder,
      write,
      run: bare,
    } = workspace({ "plan.json": '{"days":3,"id":9007199254740993}', "photo.png": photo });
    const store = place === "a URL" ? ["--url", (await serveProcess(folder, "--data", "served")).url] : [];
    const run = (...args) => bare(...args, ...store);

    const [plan] = (await run("capture", "plan.json", "--package", "trip", "--json")).json().artifacts;
    const root = (
      await run("commit", `plan=${plan.bundleHash.slice(0, 6)}`, "photo.png", "-p", "trip", "-m", "First", "--json")
    ).json();
    write("plan.json", '{"days":4,"id":9007199254740993}');
    await run("commit", "plan=plan.json", "-p", "trip", "-m", "Longer");
    await run(
      "commit",
      "--remove",
      "photo.png",
      "-p",
      "trip",
      "-m",
      "No photo",
      "--branch",
      "lean",
      "--parent",
      root.revisionHash.slice(0, 6),
    );

    expect((await run("log", "-p", "trip")).stdout.replace(/ [0-9a-f]{12}| {2}·.*/g, "")).toBe(
      "● (lean) No photo\n│ ● (main) Longer\n├─╯\n○ First\n",
    );
    expect((await run("diff", "main")).stdout).toContain("~ payload.days: 3 → 4");
    expect((await run("diff", "main", "lean", "--exit-code")).code).toBe(1);
    expect((await run("cat", "lean:plan")).stdout).toBe('{\n  "days": 3,\n  "id": 9007199254740993\n}\n');
    expect(sha256((await run("cat", "main:photo.png")).bytes)).toBe(sha256(photo));
    expect((await run("show", "main:photo.png")).stdout).toContain("image/png, 4.0 MB");
    expect((await run("branch", "lean", "main")).code).toBe(2);
    expect((await run("branch", "lean", "main", "--expect", root.revisionHash)).code).toBe(1);
    expect((await run("branch", "old", root.revisionHash.slice(0, 8), "--json")).json().revisionHash).toBe(
      root.revisionHash,
    );

    write("key.pem", (await run("key")).stdout);
    expect((await run("export", "-p", "trip", "-o", "trip.tseal")).code).toBe(0);
    expect([(await run("verify", "trip.tseal")).code, (await run("audit", "--against", "trip.tseal")).code]).toEqual([
      0, 0,
    ]);
    const other = (...args) => bare(...args, "--data", "other");
    expect([(await other("verify", "trip.tseal")).code, existsSync(join(folder, "other"))]).toEqual([3, false]);
    expect((await other("verify", "trip.tseal", "--trust", "key.pem")).stdout).toMatch(/^Verified/);
    expect((await other("import", "trip.tseal")).code).toBe(3);
    await other("trust", "add", "key.pem");
    expect((await other("import", "trip.tseal", "--json")).json().added).toEqual({
      artifacts: 3,
      revisions: 3,
      executions: 0,
    });
    const { format, blocks } = (await other("inspect", "trip.tseal", "--json")).json();
    expect([format, blocks.find(({ type }) => type === "image")]).toMatchObject([
      "tseal",
      { size: photo.length, sha256: sha256(photo), metadata: { mediaType: "image/png" } },
    ]);
    await other("trust", "remove", (await run("key", "--json")).json().fingerprint.slice(0, 8));
    expect((await other("verify", "trip.tseal")).code).toBe(3);

    const bytes = readFileSync(join(folder, "trip.tseal"));
    bytes[2_000_000] ^= 1;
    write("bad.tseal", bytes);
    for (const command of ["verify", "import", "inspect"]) expect((await run(command, "bad.tseal")).code).toBe(1);
  });
});

it("exits 4, and not 0, when a command is left waiting for nothing", async () => {
  const { run } = workspace({
    "a.tseal": "",
    "stall.cjs": 'require("node:fs/promises").open = () => new Promise(() => {});',
  });
  expect(await run("verify", "a.tseal", { NODE_OPTIONS: "--require ./stall.cjs" })).toMatchObject({
    code: 4,
    stderr: "error: Internal error: the command stopped before it finished\n",
  });
});

it("replays, and exits 1 with the field when a run or the store differs", async () => {
  const { client, folder } = await newStore();
  const id = (await sampleHistory(client)).execution.executionId.slice(0, 8);
  await client.close();
  const files = { "run.json": '{"parameters":{"temperature":1}}', "bad.json": '{"promptHash":"abc"}' };
  const { run } = workspace(files, { THREADSEAL_DATA: folder });
  expect((await run("replay", id, "--with", "bad.json")).stderr).toMatch("bad.json: promptHash must be 64 lowercase");
  expect((await run("replay", id, "--json")).json()).toMatchObject({ verified: true, sealed: true });
  expect((await run("log", "--executions")).stdout).toMatch(new RegExp(`^${id} .* success +2000 ms`));
  expect(await run("replay", id, "--with", "run.json")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("~ parameters.temperature: 0 → 1"),
  });
  sql(folder, "UPDATE items SET body = replace(body, 'Oslo', 'Rome')");
  expect(await run("replay", id)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("! outputArtifacts.answer"),
  });
  expect(await run("audit")).toMatchObject({ code: 1, stdout: expect.stringContaining("does not match the digest") });
  expect((await run("export", "-p", "p", "-o", "x.tseal")).code).toBe(1);
});

it("reads files as people save them", async () => {
  const text = '{\n  "é": 1\n}\n';
  const forms = {
    "clean.json": text,
    "bom.json": `\ufeff${text}`,
    "crlf.JSON": text.replaceAll("\n", "\r\n"),
    "wide.json": Buffer.from(`\ufeff${text}`, "utf16le"),
  };
  const { run, write, folder } = workspace(forms);
  const { artifacts } = (await run("capture", ...Object.keys(forms), "-p", "p", "--json")).json();
  const piped = (await run("capture", "-", "--as", "json", "-p", "p", "--json", { input: text })).json().artifacts;
  expect(new Set([...artifacts, ...piped].map(({ bundleHash }) => bundleHash)).size).toBe(1);

  mkdirSync(join(folder, "in"));
  const names = ["a b.txt", "é.txt", "Case.txt", "case.txt", "x=y", "empty"];
  for (const name of [...names, ".env"]) write(`in/${name}`, name === "empty" ? "" : name);
  const roles = (await run("commit", "in", "-p", "p", "-m", "files", "--json"))
    .json()
    .artifacts.map(({ role }) => role);
  expect(roles.sort()).toEqual(names.map((name) => `in/${name}`).sort());
  expect((await run("cat", "main:in/é.txt")).stdout).toBe("é.txt");
  expect((await run("commit", "in", "-p", "p", "-m", "files")).stderr).toContain("nothing changed");

  await run("export", "-p", "p", "-o", "p.tseal");
  write("key.pem", Buffer.from(`\ufeff${(await run("key")).stdout.replaceAll("\n", "\r\n")}\r\n\r\n`, "utf16le"));
  expect((await run("verify", "p.tseal", "--trust", "key.pem", "--data", "none")).code).toBe(0);
});

it("refuses bad input with exit code 2, the cause, no stack trace, and nothing written", async () => {
  const { run, folder } = workspace({
    "good.json": "1",
    "bad.json": '{\n"a": 1,\n}',
    "latin.json": Buffer.from('"é"', "latin1"),
    "nan.json": '{"loss": NaN}',
  });
  const cases = [
    [["capture", "good.json", "bad.json", "-p", "p"], /bad.json is not valid JSON: .*line 3.*--as blob/],
    [["capture", "latin.json", "-p", "p"], /latin.json is not valid UTF-8/],
    [["capture", "nan.json", "-p", "p"], /nan.json is not valid JSON: loss is NaN/],
    [["capture", "good.json", "gone.txt", "-p", "p"], /Cannot read gone.txt: no such file/],
    [["capture", "good.json", "-p", "a\nb"], /--package must not hold control characters/],
    [["capture", "good.json"], /--package/],
    [["commit", "good.json", "-p", "p", "-m", ""], /--message must not be empty/],
    [["verify", "good.json"], /good.json: This is not a Threadseal container/],
    [["verify", "bad.json"], /bad.json: This is not a Threadseal container/],
    [["verify", "."], /Cannot read \.: it is a folder/],
    [["verify", "bad.json", "--trust", "good.json"], /good.json is not an Ed25519 public key/],
    [["import", "gone.tseal"], /Cannot read gone.tseal/],
    [["audit", "--data", "typo"], /There is no store at typo/],
    [["log", "--data", "a", "--url", "http://127.0.0.1:1"], /not both/],
    [["serve", "--port", "high"], /whole number from 0 to 65535/],
    [["frobnicate"], /unknown command/],
  ];
  for (const [args, message] of cases) {
    const { code, stderr, json } = await run(...args, "--json");
    expect([args, code, stderr, json().ok]).toEqual([args, 2, expect.stringMatching(message), false]);
    expect(stderr).not.toMatch(/^\s+at /m);
  }
  expect(readdirSync(folder).sort()).toEqual(["bad.json", "good.json", "latin.json", "nan.json"]);
  await run("capture", "good.json", "-p", "p");
  expect(await run("export", "-p", "p", "-o", "no/where.tseal")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("Cannot write no/where.tseal"),
  });
});

it("exits 4 when the server is gone, without showing the URL's password", async () => {
  const { folder, run } = workspace();
  const { child, exited, url } = await serveProcess(folder);
  child.kill("SIGTERM");
  expect((await exited)[0]).toBe(0);
  expect(await run("log", "--url", url.replace("//", "//user:hunter2@"))).toMatchObject({
    code: 4,
    stderr: `error: Cannot reach ${url}: ECONNREFUSED\n`,
  });
});

it("keeps recorded text from steering a terminal", async () => {
  const hostile = "\x1b]0;owned\x07\x9b2J\u202e\rfake";
  const { run } = workspace({ "a.json": JSON.stringify({ [hostile]: hostile }), "b.json": "{}" });
  await run("commit", `${hostile}=b.json`, "-p", "p", "-m", "first");
  await run("commit", `${hostile}=a.json`, "-p", "p", "-m", hostile, "--author", hostile, "--tag", hostile);
  for (const args of [
    ["log", "main"],
    ["show", "main"],
    ["show", "main", "--json"],
    ["diff", "main"],
    ["cat", `main:${hostile}`],
    ["show", hostile],
  ]) {
    const { stdout, stderr } = await run(...args);
    expect(stdout + stderr).toContain("owned");
    expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
  }
  expect((await run("show", "main", "--json")).json().message).toBe(hostile);
});

it("manages tokens for a server that needs them", async () => {
  const { folder, run } = workspace();
  const token = (await run("token", "create", "--name", "ci", "--scope", "read", "--expires", "1d")).stdout.trim();
  const { url } = await serveProcess(folder, "--require-token");
  const remote = async () => (await run("log", "--url", url, { THREADSEAL_TOKEN: token })).code;
  expect([(await run("log", "--url", url)).code, await remote()]).toEqual([2, 0]);
  await run("token", "revoke", token);
  expect([await remote(), (await run("token", "list")).stdout]).toEqual([
    2,
    expect.stringMatching(/ci +read +all packages +revoked/),
  ]);
});

it("gives every command help with an example", () => {
  const commands = createProgram().commands.flatMap((command) =>
    command.name() === "suite" ? [] : [command, ...command.commands],
  );
  for (const command of commands) {
    let help = "";
    command
      .configureOutput({
        writeOut: (text) => {
          help += text;
        },
      })
      .outputHelp();
    expect(help, command.name()).toMatch(/--json[\s\S]*Examples?:\n {2}threadseal /);
  }
});

it("draws crossing branches and several roots", () => {
  const nodes = ["dA", "eB", "fA", "gA", "AR", "BR", "R-", "S-"].map(([id, parent]) => ({
    id,
    parent: parent === "-" ? null : parent,
    label: id,
  }));
  expect(drawGraph(nodes)).toEqual([
    "● d",
    "│ ● e",
    "│ │ ● f",
    "│ │ │ ● g",
    "├─│─┴─╯",
    "● │ A",
    "│ ● B",
    "├─╯",
    "○ R",
    "○ S",
  ]);
});
