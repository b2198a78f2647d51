// What macOS and Windows would do, as far as it can be imitated anywhere.
import { link, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { join, win32 } from "node:path";
import { expect, it } from "vitest";
import { withDashes } from "../../../clients/cli/operands.ts";
import { createProgram } from "../../../clients/cli/program.ts";
import { placesOf } from "../../../clients/codec/places.ts";
import { passOn } from "../../../clients/recorder/child.ts";
import { batchFileFor } from "../../../clients/recorder/wire/run-folder.ts";
import { recordingPath } from "../../../clients/testing/recordings.ts";
import { publishOnce, replaceFile } from "../../../shared/storage/local/durable-files.ts";
import { builtCommandIn, commandIn } from "../../support/cli.ts";
import { fixturePath } from "../../support/files.ts";
import { scratch } from "../../support/stores.ts";

const refused = (code) => Promise.reject(Object.assign(new Error(code), { code }));

it.each([
  ["run -p p node a.js --data train --strict", "run -p p -- node a.js --data train --strict"],
  [
    "--data d run --replay a.tseal --tools npm start --json",
    "--data d run --replay a.tseal --tools -- npm start --json",
  ],
  ["tap python a.py --json", "tap -- python a.py --json"],
  ["run node a.js --package p", "run node a.js --package p"],
  ["run --package=p -- node", "run --package=p -- node"],
  ["--data run show a -p p b", "--data run show a -p p b"],
])("gives a program its own flags when the dashes are dropped: %s", (given, expected) => {
  expect(withDashes(createProgram(), given.split(" ")).join(" ")).toBe(expected);
});

it("unpacks no name that Windows would take for another place", async () => {
  const odd = ["link\\through", "a.txt:stream", "C:x", "NUL", "in/com1.txt", "end.", "what?"];
  const blocks = [...odd, "in/null é.txt"].map((name, id) => ({ id, type: "text", size: 1, metadata: { name } }));
  const namesOn = async (platform) => (await placesOf(blocks, platform)).files.map(({ name }) => name);
  expect((await namesOn("win32")).map((name) => win32.join("D:\\out", name))).toEqual([
    ...odd.map((_, id) => `D:\\out\\block-${id}.txt`),
    "D:\\out\\in\\null é.txt",
  ]);
  expect(await namesOn("linux")).toEqual([...odd, "in/null é.txt"]);
});

it("names a recording so that any disk can hold it", () => {
  const names = ["plans[Bodø]", "a/b", "a:b", "NUL", "語".repeat(200)].map((name) =>
    win32.basename(recordingPath("t.py", name)),
  );
  expect(names.map((name) => name.replace(/-[\da-f]{8}\./, "-#."))).toEqual([
    "plans[Bodø].tseal",
    "a_b-#.tseal",
    "a_b-#.tseal",
    "_NUL-#.tseal",
    `${"語".repeat(50)}-#.tseal`,
  ]);
  expect(new Set(names).size).toBe(5);
});

it.each(["old", "new"])("puts a file in the place of one that is open and holds %j", async (content) => {
  const folder = scratch();
  const [from, to] = [join(folder, "from"), join(folder, "to")];
  await Promise.all([writeFile(from, "new"), writeFile(to, content)]);
  await replaceFile(from, to, async (a, b) =>
    (await readdir(folder)).includes(win32.basename(b)) ? refused("EPERM") : rename(a, b),
  );
  expect([await readdir(folder), await readFile(to, "utf8")]).toEqual([["to"], "new"]);
});

it("makes a key once, on a disk with or without hard links", async () => {
  for (const makeLink of [link, () => refused("EPERM")]) {
    const [from, to] = [join(scratch(), "from"), join(scratch(), "to")];
    await writeFile(from, "key");
    await publishOnce(from, to, makeLink);
    await expect(publishOnce(from, to, makeLink)).rejects.toMatchObject({ code: "EEXIST" });
    expect(await readFile(to, "utf8")).toBe("key");
  }
});

it("sends a Windows child only a signal that it has, and writes a launcher that cmd can read", () => {
  expect(["win32", "darwin"].map((platform) => passOn({ kill: (signal) => signal }, "SIGHUP", platform))).toEqual([
    "SIGTERM",
    "SIGHUP",
  ]);
  expect(batchFileFor(["C:\\Zoë 100%\\node.exe", "cli.cjs"])).toBe(
    '@chcp 65001 >nul <nul\r\n@"C:\\Zoë 100%%\\node.exe" "cli.cjs" %*\r\n',
  );
});

it("finds a file by its name in either Unicode form", async () => {
  const [folder, name] = [scratch(), "café.txt"];
  await writeFile(join(folder, name.normalize("NFD")), "menu");
  await commandIn(folder)("commit", name.normalize("NFD"), "-p", "p", "-m", "Menu");
  expect((await commandIn(folder)("cat", `main:${name.normalize("NFC")}`, "-p", "p")).stdout).toBe("menu");
});

it("says which native module is missing, and stops only what needs it", async () => {
  const folder = scratch();
  await writeFile(join(folder, "no-native.cjs"), 'process.dlopen = () => { throw new Error("wrong architecture"); };');
  await writeFile(join(folder, "a.jpg"), Buffer.of(0xff, 0xd8, 0xff));
  const run = builtCommandIn(folder, { NODE_OPTIONS: "--require ./no-native.cjs" });
  for (const [module, ...args] of [
    ["libsql", "demo"],
    ["sharp", "convert", "a.jpg", "-o", "a.png"],
  ]) {
    const { code, stderr } = await run(...args);
    expect([code, stderr]).toEqual([
      4,
      expect.stringMatching(new RegExp(`^error: .* needs the native module ${module}, .*\\n$`)),
    ]);
  }
  expect((await run("verify", fixturePath("maif/text.maif"))).code).toBe(3);
});
