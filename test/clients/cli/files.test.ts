import { randomBytes } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { armor, generateIdentity, identityToRecipient } from "age-encryption";
import { expect, it } from "vitest";
import { commandIn } from "../../support/cli.ts";
import { encoded, fixture, fixturePath, flipped, key } from "../../support/files.ts";
import { sampleHistory, sha256 } from "../../support/history.ts";
import { newStore, scratch } from "../../support/stores.ts";

function folderWith(files) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  const read = (name) => readFileSync(join(folder, name));
  return { folder, read, run: commandIn(folder), write: (name, bytes) => writeFileSync(join(folder, name), bytes) };
}

const FILES = {
  "in/a b é.txt": "text",
  "in/Case.md": "upper",
  "in/case.md": "lower",
  "in/empty": "",
  "in/deep/large.bin": randomBytes(5_000_000),
  "in/picture.txt": fixture("avj/avj-wide.png"),
};

it.each(["tseal", "maif"])("packs files as %s, and unpacks them whatever the pack is called", async (format) => {
  const { folder, run, read, write } = folderWith(FILES);
  expect((await run("pack", "in", "-o", `a.${format}`, "--agent", "me")).code).toBe(0);
  write("misnamed.avj", read(`a.${format}`));
  const listed = (await run("inspect", "misnamed.avj", "--json")).json();
  expect(listed).toMatchObject({ format, agent: "me", blockCount: 6 });
  expect(listed.blocks.at(-1)).toMatchObject({
    type: "image",
    sha256: sha256(FILES["in/picture.txt"]),
    metadata: { name: "in/picture.txt", mediaType: "image/png" },
  });
  expect((await run("verify", "misnamed.avj")).code).toBe(0);
  expect((await run("verify", "-", "--data", "none", { input: read("misnamed.avj") })).code).toBe(3);
  expect((await run("unpack", "misnamed.avj", "-o", "out")).code).toBe(0);
  for (const [name, content] of Object.entries(FILES)) expect(sha256(read(`out/${name}`))).toBe(sha256(content));

  write("out/in/empty", "mine");
  expect(await run("unpack", "misnamed.avj", "-o", "out")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching("exists; nothing was"),
  });
  expect(String(read("out/in/empty"))).toBe("mine");
  expect([(await run("unpack", "misnamed.avj", "-o", "out", "--force")).code, read("out/in/empty").length]).toEqual([
    0, 0,
  ]);

  write("bad", flipped(read("misnamed.avj"), 2_000_000));
  expect((await run("verify", "bad", "--json")).json().faults[0]).toMatchObject({ block: 3 });
  expect([(await run("unpack", "bad", "-o", "none")).code, existsSync(join(folder, "none"))]).toEqual([1, false]);
});

it("unpacks nothing outside its folder, by name or by link", async () => {
  const names = ["../up", "/tmp/root", "a/../../b", "..\\win", "C:\\c", "same.txt", "same.txt", "link/through"];
  const file = await encoded((encoder) =>
    Promise.all(names.map((name) => encoder.addText(name, { metadata: { name } }))),
  );
  const { folder, run } = folderWith({ file, "elsewhere/kept": "", "linked/kept": "" });
  expect((await run("unpack", "file", "-o", "out")).code).toBe(0);
  expect(readdirSync(join(folder, "out")).sort()).toEqual([
    ...[0, 1, 2, 3, 4].map((id) => `block-${id}.txt`),
    "link",
    "same-6.txt",
    "same.txt",
  ]);
  symlinkSync("../elsewhere", join(folder, "linked/link"));
  expect(await run("unpack", "file", "-o", "linked", "--force")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching("is a link"),
  });
  expect([readdirSync(join(folder, "elsewhere")), readdirSync(folder).length]).toEqual([["kept"], 4]);
});

it("signs with a key file and no store, and continues a file", async () => {
  const { folder, run } = folderWith({ a: "1", "own.pem": key.privateKey, "own.pub": key.publicKey });
  const pack = (...args) => run("pack", "a", "--key", "own.pem", ...args);
  await Promise.all([pack("-o", "first.maif"), pack("-o", "other.tseal")]);
  await pack("-o", "next.tseal", "--continue", "first.maif");
  const follows = async (earlier) =>
    (await run("verify", "next.tseal", "--trust", "own.pub", "--predecessor", earlier)).code;
  expect([await follows("first.maif"), await follows("other.tseal")]).toEqual([0, 1]);
  expect(existsSync(join(folder, ".threadseal"))).toBe(false);
});

it("converts a MAIF file, and says whose it was", async () => {
  const { run } = folderWith({ "a.maif": fixture("maif/multimodal.maif") });
  expect((await run("convert", "a.maif", "-o", "b.tseal")).code).toBe(0);
  await run("convert", "b.tseal", "-o", "c.maif");
  const [a, b, c] = await Promise.all(
    ["a.maif", "b.tseal", "c.maif"].map(async (name) => (await run("inspect", name, "--json")).json()),
  );
  expect([b.blocks, c.blocks]).toEqual([a.blocks, a.blocks]);
  expect((await run("verify", "b.tseal")).stdout).toContain(
    `Converted from a maif file, signed by key ${a.signer.fingerprint}`,
  );
});

it("makes an AVJ file of a picture, and describes it", async () => {
  const { run } = folderWith({
    photo: fixture("avj/avj-wide.png"),
    "v.json": "\ufeff[0.5,\r\n1]",
    "bad.json": '["a"]',
  });
  await run("convert", "photo", "-o", "a.avj", "--alt", "A ramp", "--image-embedding", "v.json");
  const listed = (await run("inspect", "a.avj", "--json")).json();
  expect(listed).toMatchObject({ format: "avj", width: 24, height: 10, altText: "A ramp" });
  expect(listed.blocks.map(({ type, size }) => `${type} ${size}`)).toEqual(["text 6", "embeddings 8", "image 720"]);
  expect(await run("verify", "a.avj")).toMatchObject({ code: 3, stdout: expect.stringMatching("not signed") });
  expect(await run("convert", "photo", "-o", "a.avj", "--text-embedding", "bad.json")).toMatchObject({
    code: 2,
    stderr: "error: bad.json: [0] must be a number\n",
  });
  expect((await run("convert", "photo", "-o", "a.gif")).stderr).toMatch("must end in one of");
});

it("imports a MAIF file as a revision of its blocks, with the file, and never launders it", async () => {
  const expected = JSON.parse(fixture("maif/multimodal.expected.json"));
  const { folder, run } = folderWith({ "theirs.key": expected.public_key });
  copyFileSync(fixturePath("maif/multimodal.maif"), join(folder, "notes.bin"));
  expect((await run("import", "notes.bin")).code).toBe(3);
  const imported = (await run("import", "notes.bin", "--trust", "theirs.key", "--json")).json();
  expect(imported).toMatchObject({ packageId: "notes", trusted: true, added: { artifacts: 7, revisions: 1 } });
  expect((await run("import", "notes.bin", "--trust", "theirs.key", "--json")).json().added.artifacts).toBe(0);
  expect(sha256((await run("cat", "main:@original")).bytes)).toBe(expected.file_sha256);
  expect(sha256((await run("cat", "main:block-1.png")).bytes)).toBe(expected.blocks[1].data_sha256);
  expect((await run("cat", "main:@manifest")).json()).toMatchObject({
    signer: { publicKey: expected.public_key },
    blocks: expected.blocks.map(({ metadata }) => ({ metadata })),
  });
  await run("import", "notes.bin", "--allow-untrusted", "--package", "doubtful");
  const codes = [];
  for (const name of ["notes", "doubtful"]) {
    await run("export", "-p", name, "-o", "out.tseal");
    codes.push((await run("verify", "out.tseal")).code);
  }
  expect([...codes, (await run("audit")).code]).toEqual([0, 3, 0]);
});

it("imports a pack and an AVJ file, and exports a package as MAIF", async () => {
  const { run } = folderWith({ "a.txt": "same", "b.txt": "same", "c.avj": fixture("avj/avj-wide.avj") });
  await run("pack", "a.txt", "b.txt", "-o", "p.tseal");
  expect((await run("import", "p.tseal")).code).toBe(0);
  expect((await run("cat", "main:b.txt")).stdout).toBe("same");
  expect((await run("import", "c.avj", "-p", "p")).code).toBe(3);
  expect((await run("import", "c.avj", "-p", "p", "--allow-untrusted")).stdout).toMatch("has diverged");
  expect((await run("export", "-p", "p", "--format", "maif", "-o", "p.out")).code).toBe(0);
  expect((await run("verify", "p.out", "--json")).json()).toMatchObject({ verdict: "verified", format: "maif" });
});

it("encrypts packs and exports, which only an identity opens", async () => {
  const [identity, stranger] = [await generateIdentity(), await generateIdentity()];
  const recipient = await identityToRecipient(identity);
  const { folder, run, read, write } = folderWith({
    "secret.txt": "the secret plan",
    "id.txt": Buffer.from(`\ufeff# created: today\r\n${identity}\r\n\r\n`, "utf16le"),
    "stranger.txt": stranger,
    "team.txt": `# the team\n${recipient}\n`,
  });
  const { client } = await newStore(join(folder, ".threadseal"));
  await sampleHistory(client);
  await run("pack", "secret.txt", "-o", "a.maif.age", "--encrypt-to", "team.txt");
  await run("export", "-p", "p", "-o", "p.tseal", "--encrypt-to", recipient);
  expect([String(read("p.tseal").subarray(0, 21)), read("a.maif.age").includes("secret")]).toEqual([
    "age-encryption.org/v1",
    false,
  ]);
  expect(await run("verify", "p.tseal")).toMatchObject({ code: 2, stderr: expect.stringMatching("--identity") });
  expect(await run("verify", "p.tseal", "-i", "stranger.txt")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching("not encrypted to this"),
  });
  expect((await run("import", "p.tseal", "--identity", "id.txt", "--data", "other", "--allow-untrusted")).code).toBe(0);
  write("armored", armor.encode(read("a.maif.age")));
  await run("unpack", "armored", "-i", "id.txt", "-o", "out");
  expect(String(read("out/secret.txt"))).toBe("the secret plan");
  await run("convert", "p.tseal", "-i", "id.txt", "-o", "plain.tseal");
  expect((await run("verify", "plain.tseal", "--json")).json()).toMatchObject({ verdict: "verified", kind: "export" });
  write("bad", flipped(read("p.tseal"), 400));
  expect((await run("verify", "bad", "-i", "id.txt")).code).toBe(1);
  const mistaken = await run("pack", "secret.txt", "-o", "b.tseal", "--encrypt-to", "id.txt");
  expect([mistaken.code, mistaken.stderr.includes(identity), existsSync(join(folder, "b.tseal"))]).toEqual([
    2,
    false,
    false,
  ]);
});

it.each(["tseal", "maif"])(
  "brings permission bits and empty folders back from %s, but never a set-id bit",
  async (format) => {
    const { folder, run, write } = folderWith({ "in/run.sh": "#!/bin/sh", "in/private/key": "mine" });
    const modes = { "in/run.sh": 0o4700, "in/private/key": 0o600, "in/private": 0o700, "in/empty": 0o700 };
    mkdirSync(join(folder, "in/empty"));
    for (const [name, mode] of Object.entries(modes)) chmodSync(join(folder, name), mode);
    await run("pack", "in", "-o", `a.${format}`);
    for (const _ of [1, 2])
      expect((await run("unpack", `a.${format}`, "-o", "out", "--force")).stdout).toMatch("2 files");
    const modeOf = (name) => statSync(join(folder, "out", name)).mode & 0o7777;
    expect(Object.keys(modes).map(modeOf)).toEqual([0o700, 0o600, 0o700, 0o700]);
    write("b", await encoded((encoder) => encoder.addText("x", { metadata: { name: "x", mode: 0o6700 } })));
    await run("unpack", "b", "-o", "out");
    expect(modeOf("x")).toBe(0o700);
  },
);

it.runIf(process.platform === "linux")("names a file whose name is not UTF-8 as the cause", async () => {
  const { folder, run } = folderWith({ "in/a": "" });
  writeFileSync(Buffer.concat([Buffer.from(join(folder, "in/caf")), Buffer.of(0xe9)]), "");
  for (const args of [
    ["pack", "in", "-o", "a.tseal"],
    ["capture", "in", "-p", "p"],
  ])
    expect(await run(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining("not UTF-8") });
});

it("compresses as it is asked, and does not replace its predecessor under another name", async () => {
  const { folder, run, read } = folderWith({
    "a.txt": Array.from({ length: 200_000 }, (_, n) => `line ${n % 977} `).join(""),
  });
  for (const how of ["fast", "small", "none"]) await run("pack", "a.txt", "-o", `${how}.tseal`, "--compression", how);
  expect(["fast", "small", "none"].map((how) => read(`${how}.tseal`).length > read("a.txt").length / 10)).toEqual([
    false,
    false,
    true,
  ]);
  linkSync(join(folder, "fast.tseal"), join(folder, "Other.tseal"));
  expect((await run("pack", "a.txt", "--continue", "Other.tseal", "-o", "fast.tseal")).stderr).toMatch(
    "must not replace",
  );
  expect((await run("pack", "Other.tseal", "-o", "fast.tseal")).stderr).toMatch("into itself");
});

it("takes a key as it is printed, and says when it is given a fingerprint", async () => {
  const { run } = folderWith({ a: "a" });
  await run("pack", "a", "-o", "a.tseal");
  const [{ stdout: pem }, { signer }] = [await run("key"), (await run("inspect", "a.tseal", "--json")).json()];
  const elsewhere = (command, ...args) => run(command, "a.tseal", "--data", "none", "--trust", ...args);
  for (const given of [pem, signer.publicKey]) expect((await elsewhere("verify", given)).code).toBe(0);
  for (const args of [
    ["verify", signer.fingerprint],
    ["verify", signer.fingerprint.slice(0, 12)],
    ["unpack", signer.fingerprint, "-o", "out"],
  ])
    expect(await elsewhere(...args)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("fingerprint, not a key"),
    });
});

it.each([
  ["agent_none", ["block-0.txt"]],
  ["listmeta", ["block-0.txt"]],
  ["long-name", ["block-0.txt"]],
  ["name_nested", ["a", "block-1.txt"]],
])("finds MAIF's own odd file %s intact, and unpacks it", async (name, names) => {
  const { folder, run } = folderWith({ "a.maif": fixture(`maif-odd/${name}.maif`) });
  expect([(await run("verify", "a.maif")).code, (await run("unpack", "a.maif", "-o", "out")).code]).toEqual([3, 0]);
  expect(readdirSync(join(folder, "out")).sort()).toEqual(names);
});
