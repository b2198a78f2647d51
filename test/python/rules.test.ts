// Validly signed exports that keep or break each numbered rule of docs/reference/format.md.
import { randomUUID } from "node:crypto";
import { it } from "vitest";
import { GrowingTree, leafHash } from "../../shared/proof/merkle.ts";
import { originOf, signSeal } from "../../shared/proof/seal.ts";
import { canonicalJson } from "../../shared/records/json.ts";
import { containerOf, newSigner } from "../support/containers.ts";
import { call, metadata, sha256 } from "../support/history.ts";
import { expectVerdicts, installPythonFirst } from "./support.ts";

installPythonFirst();

const TIME = "2026-05-01T10:00:00.000Z";
const [GOOD, BAD, NEWER] = ["verified", "damaged", "ERR_UNSUPPORTED_FORMAT"];
const PARTIAL = { scope: "partial" };
const [signer, stranger] = [newSigner(), newSigner()];

const block = (part, data, more = {}) => ({ type: "custom", metadata: { part, ...more }, data: Buffer.from(data) });
const entry = (fields) => canonicalJson({ v: 1, time: TIME, writer: "local", ...fields });
const gap = (line, level = 0) => `[${level},"${Buffer.from(leafHash(line)).toString("hex")}"]`;
const branch = (to, more = {}) => entry({ kind: "branch", id: "main", from: null, to, ...more });

function record(kind, content, id = undefined) {
  const text = typeof content === "string" ? content : canonicalJson(content);
  const fields = {
    kind,
    id: id ?? sha256(text),
    digest: sha256(text),
    ...(kind === "artifact" && { localId: randomUUID() }),
  };
  const lineWith = (more) => entry({ ...fields, ...more });
  return { id: fields.id, text, line: lineWith({}), lineWith, block: block(kind, text) };
}

function artifact(payload, { packageId = "p", schema = "s", ...more } = {}) {
  const identity = { packageId, revisionHash: null, revisionId: null };
  return record("artifact", { identity, payload: { identity, payload, references: [], schema, ...more }, schema });
}

const [one, two] = [artifact(1), artifact(2)];
const blob = (fields = {}, more = {}) =>
  artifact({ mediaType: "a/b", sha256: sha256("hi"), size: 2, ...fields }, { schema: "threadseal.blob.v1", ...more });
const reference = ({ id }, role = "r") => ({ bundleHash: id, role });
const revision = (more = {}, meta = {}) =>
  record("revision", {
    artifacts: [reference(one)],
    metadata: { ...metadata("m", TIME), tags: [], ...meta },
    packageId: "p",
    parentRevisionHash: null,
    schema: "revision.node.v1",
    ...more,
  });
const root = revision();

function execution(more = {}) {
  const executionId = more.executionId ?? randomUUID();
  const resultHash = sha256(canonicalJson({ outputs: [], status: "success" }));
  const fixed = {
    packageId: "p",
    revisionHash: root.id,
    schema: "threadseal.execution.v1",
    startedAt: TIME,
    finishedAt: TIME,
  };
  return record("execution", call({ ...fixed, executionId, resultHash, ...more }), executionId);
}

async function log(lines, { shown = lines, source = false, packageId = "p", edit = (seal) => seal } = {}) {
  const tree = new GrowingTree();
  for (const line of lines) tree.append(leafHash(line));
  const origin = originOf((source ? "b" : "a").repeat(32), packageId);
  const { note, publicKey, size, rootHash } = await signSeal(
    origin,
    tree.size,
    tree.root(),
    source ? stranger : signer,
  );
  const [seal, entries] = [canonicalJson(edit({ note, publicKey })), shown.map((line) => `${line}\n`).join("")];
  const imported = { kind: "import", id: origin, size, rootHash, publicKey, digest: sha256(`${seal}\n${entries}`) };
  return {
    blocks: [block("seal", seal, { role: source ? "source" : "exporter" }), block("entries", entries)],
    importLine: (more = {}) => entry({ ...imported, trusted: true, ...more }),
    at: (index) => ({ source: { origin, index } }),
  };
}

async function file(lines, blocks, { manifest = {}, sources = [], ...options } = {}) {
  const first = block("manifest", canonicalJson({ packageId: "p", scope: "whole", version: 1, ...manifest }));
  const logs = [...sources, await log(lines, options)].flatMap((each) => each.blocks);
  return containerOf([first, ...logs, ...blocks], signer);
}

const linesOf = (records) => records.map((each) => each.line);
const blocksOf = (records) => records.map((each) => each.block);
const holding = (records, manifest = {}) => file(linesOf(records), blocksOf(records), { manifest });
const justOne = (options) => file([one.line], [one.block], options);
const check = (cases) => expectVerdicts(cases.map((each) => [...each, [signer.publicKey]]));

it("rule 1: seals", () => {
  const noted = (change) => justOne({ edit: (seal) => ({ ...seal, note: change(seal.note) }) });
  const signatureLine = (note) => `${note.split("\n")[4]}\n`;
  return check([
    ["plain", GOOD, justOne({})],
    ["another key", BAD, justOne({ edit: (seal) => ({ ...seal, publicKey: stranger.publicKey }) })],
    ["another package", BAD, justOne({ packageId: "q" })],
    ["another store", BAD, noted((note) => note.replaceAll("a".repeat(32), "c".repeat(32)))],
    ["unsigned", BAD, noted((note) => note.replace(signatureLine(note), ""))],
    ["no last line end", BAD, noted((note) => note.trimEnd())],
    ["witnessed", GOOD, noted((note) => `${note}— witness ${Buffer.alloc(68).toString("base64")}\n`)],
    ["signed twice", GOOD, noted((note) => note + signatureLine(note))],
    [
      "also signed wrongly",
      BAD,
      noted((note) => note + signatureLine(note).replace(/.{16}=\n/, `${"A".repeat(16)}=\n`)),
    ],
    ["junk among the signatures", BAD, noted((note) => `${note}junk\n`)],
    ["a witness with no signature", BAD, noted((note) => `${note}— witness AAAAAA==\n`)],
    ["a witness in bad base64", BAD, noted((note) => `${note}— witness ???\n`)],
  ]);
});

it("rules 2 and 8: lines and gaps", () => {
  const lines = linesOf([one, two]);
  const gapped = (manifest) => file(lines, [two.block], { shown: [gap(one.line), two.line], manifest });
  return check([
    ["a line dropped", BAD, file(lines, [one.block], { shown: [one.line] })],
    ["a line added", BAD, file([one.line], blocksOf([one, two]), { shown: lines })],
    ["lines swapped", BAD, file(lines, blocksOf([two, one]), { shown: lines.toReversed() })],
    ["a gap in part", GOOD, gapped(PARTIAL)],
    ["a gap in the whole", BAD, gapped({})],
    ["a gap before the base", GOOD, gapped({ ...PARTIAL, base: 1 })],
    ["a gap at the base", BAD, gapped({ ...PARTIAL, base: 0 })],
    ["a base past the seal", GOOD, gapped({ ...PARTIAL, base: 3 })],
    ["a base in the whole", GOOD, holding([one], { base: 1 })],
    ["a gap before a base in the whole", BAD, gapped({ base: 1 })],
    ["a misplaced gap", BAD, file(lines, [one.block], { shown: [one.line, gap(two.line, 1)], manifest: PARTIAL })],
    ["a spaced gap", BAD, file([one.line], [], { shown: [gap(one.line).replace(",", ", ")], manifest: PARTIAL })],
    ["a gap with a leading zero", BAD, file([one.line], [], { shown: [gap(one.line, "00")], manifest: PARTIAL })],
    ["an empty entries block", GOOD, file([one.line], [block("entries", ""), one.block])],
    [
      "entries between records",
      BAD,
      file(lines, [one.block, block("entries", `${two.line}\n`), two.block], { shown: [one.line] }),
    ],
    ["an unfinished line", BAD, file(lines, [block("entries", two.line), one.block, two.block], { shown: [one.line] })],
  ]);
});

it("entries", () => {
  const entered = (more) => file([one.lineWith(more)], [one.block]);
  return check([
    ["spaced", GOOD, file([one.line.replace(",", ", ")], [one.block])],
    ["no writer", BAD, entered({ writer: undefined })],
    ["no time", BAD, entered({ time: undefined })],
    ["an odd time", GOOD, entered({ time: "yesterday" })],
    ["no local id", GOOD, entered({ localId: undefined })],
    ["a local id of the wrong type", BAD, entered({ localId: 1 })],
    ["version 0", BAD, entered({ v: 0 })],
    ["version true", BAD, entered({ v: true })],
    ["version 1.0", GOOD, file([one.line.replace('"v":1', '"v":1.0')], [one.block])],
    ["a null source", BAD, entered({ source: null })],
    ["a hold with no reason", BAD, file([entry({ kind: "hold", id: "p", held: true })], [])],
    ["an unknown kind", GOOD, file([entry({ kind: "later", id: "x" })], [])],
    ["an unknown kind, bare", GOOD, file(['{"kind":"later","v":1}'], [])],
    ["an empty writer", BAD, entered({ writer: "" })],
    ["an erasure of no hash", BAD, file([entry({ kind: "erasure", id: "x", reason: "asked" })], [])],
    ...["", "a\nb", "a\u0085b", "\ud83d", "é".repeat(129), "é".repeat(128), "a\u200bb"].map((id, i) => [
      `branch name ${i}`,
      i < 5 ? BAD : GOOD,
      file([branch(root.id, { id })], [], { manifest: PARTIAL }),
    ]),
    ["not an object", BAD, file(["1"], [])],
  ]);
});

it("rule 3: records", () => {
  const [ran, id] = [(more) => holding([one, root, execution(more)]), randomUUID()];
  const nested = (depth) =>
    record("artifact", one.text.replace('"payload":1', `"payload":${"[".repeat(depth)}${"]".repeat(depth)}`));
  return check([
    ["one of each", GOOD, ran({})],
    ["missing", BAD, file([one.line], [])],
    ["not entered", BAD, file([one.line], blocksOf([one, two]))],
    ["entered twice", BAD, holding([one, one])],
    [
      "one execution id twice",
      BAD,
      holding([one, root, execution({ executionId: id }), execution({ executionId: id, model: "x" })]),
    ],
    ["under another id", BAD, file([one.lineWith({ id: two.id })], [one.block])],
    ["under another digest", BAD, file([one.lineWith({ digest: two.id })], [one.block])],
    ["as another kind", BAD, file([one.lineWith({ kind: "revision" })], [one.block])],
    ["of another package", BAD, holding([artifact(1, { packageId: "q" })])],
    ["spaced", BAD, holding([record("artifact", ` ${one.text}`)])],
    ["with 1.0", BAD, holding([record("artifact", one.text.replace(":1,", ":1.0,"))])],
    ["with an unknown field", BAD, holding([artifact(1, { later: true })])],
    ["with two schemas", BAD, holding([record("artifact", one.text.replace('"s"', '"t"'))])],
    ["with an empty schema", BAD, holding([artifact(1, { schema: "" })])],
    [
      "a negative integer of 100,000 digits",
      GOOD,
      holding([record("artifact", one.text.replace(":1,", `:-${"7".repeat(100_000)},`))]),
    ],
    ["50,001 references", BAD, holding([artifact(1, { references: Array(50_001).fill(reference(two)) })])],
    ["512 deep", GOOD, holding([nested(512)])],
    ["513 deep", BAD, holding([nested(513)])],
    ["100,000 deep", BAD, holding([nested(100_000)])],
    ["over 24 MiB", BAD, holding([record("artifact", one.text.replace(":1,", `:"${"a".repeat(24 * 2 ** 20)}",`))])],
    ["unsorted artifacts", BAD, holding([one, revision({ artifacts: [reference(one, "b"), reference(one, "a")] })])],
    ["a repeated reference", GOOD, holding([one, revision({ artifacts: [reference(one), reference(one)] })])],
    ["no artifacts", BAD, holding([revision({ artifacts: [] })])],
    ["unsorted tags", BAD, holding([one, revision({}, { tags: ["！", "😀"] })])],
    ["an unknown source", BAD, holding([one, revision({}, { source: "robot" })])],
    ["an unreal date", BAD, holding([one, revision({}, { timestamp: "2026-02-30T10:00:00.000Z" })])],
    ["the year 0", GOOD, holding([one, revision({}, { timestamp: "0000-02-29T10:00:00.000Z" })])],
    ["a wrong result hash", BAD, ran({ status: "failure" })],
    ["no parameters", BAD, ran({ parameters: undefined })],
    ["an id that is no UUID", BAD, ran({ executionId: "x" })],
    ["a UUID of another version", BAD, ran({ executionId: "00000000-0000-7000-8000-000000000000" })],
  ]);
});

it("rules 4 and 5: blobs and erasures", () => {
  const [first, second, bytes] = [blob(), blob({ mediaType: "c/d" }), block("blob", "hi")];
  const carrying = (each, data = bytes) => file([each.line], [each.block, data]);
  const erasure = entry({ kind: "erasure", id: one.id, reason: "asked" });
  const erased = (id = one.id, data = "") => block("erased", data, { id });
  return check([
    ["bytes once", GOOD, file(linesOf([first, second]), [first.block, bytes, second.block])],
    ["bytes again", BAD, file(linesOf([first, second]), [first.block, bytes, second.block, bytes])],
    ["bytes too late", BAD, file(linesOf([first, one]), [first.block, one.block, bytes])],
    ["bytes after an unknown part", GOOD, file([first.line], [first.block, block("later", ""), bytes])],
    ["no bytes", BAD, holding([first])],
    ["other bytes", BAD, carrying(first, block("blob", "ho"))],
    ["another size", BAD, carrying(blob({ size: 3 }))],
    ["bytes of no blob", BAD, carrying(one)],
    ["an unknown field", BAD, carrying(blob({ later: 1 }))],
    ["references", BAD, carrying(blob({}, { references: [reference(one)] }))],
    ["an odd media type", BAD, carrying(blob({ mediaType: "text" }))],
    ["erased", GOOD, file([one.line, root.line, erasure], [erased(), root.block])],
    ["erased before it was entered", GOOD, file([erasure, one.line], [erased()])],
    ["erased, yet present", GOOD, file([one.line, erasure], [one.block])],
    ["erased with no entry", BAD, file([one.line], [erased()])],
    ["erased under another id", BAD, file([one.line, erasure], [erased(two.id)])],
    ["erased under another digest", BAD, file([one.lineWith({ digest: two.id }), erasure], [erased()])],
    ["erased, with bytes", BAD, file([one.line, erasure], [erased(one.id, "x")])],
    [
      "an erased revision",
      BAD,
      file([root.line, erasure.replace(one.id, root.id)], [erased(root.id)], { manifest: PARTIAL }),
    ],
  ]);
});

it("rules 6, 7 and 10, and trust: sources", async () => {
  const lines = [one.line, branch(root.id), entry({ kind: "later", id: "x" })];
  const from = await log(lines, { source: true });
  const thinned = await log(lines, { source: true, shown: [one.line, gap(lines[1]), lines[2]] });
  const dangling = await log([one.lineWith(from.at(7))], { source: true });
  const carrying = (own, sources = [from], manifest = {}) =>
    file([...own, one.lineWith(from.at(0))], [one.block], { sources, manifest });
  const imported = from.importLine();
  return check([
    ["vouched for", GOOD, carrying([imported])],
    ["not vouched for", "untrusted", carrying([from.importLine({ trusted: false })])],
    [
      "vouched for the second time",
      "untrusted",
      carrying([from.importLine({ trusted: false }), imported], [from, from]),
    ],
    ["citing another index", BAD, file([imported, one.lineWith(from.at(1))], [one.block], { sources: [from] })],
    ["citing another record", BAD, file([imported, two.lineWith(from.at(0))], [two.block], { sources: [from] })],
    ["a source citing nothing", BAD, file([dangling.importLine()], [], { sources: [dangling] })],
    ["an unknown kind citing nothing", GOOD, carrying([imported, entry({ kind: "later", id: "x", ...from.at(9) })])],
    ["a renamed branch", GOOD, carrying([imported, branch(root.id, { id: "other", ...from.at(1) })], [from], PARTIAL)],
    ["a redirected branch", BAD, carrying([imported, branch(two.id, from.at(1))], [from], PARTIAL)],
    ["no import entry", BAD, carrying([])],
    ["an import of another size", BAD, carrying([from.importLine({ size: 1 })], [from], PARTIAL)],
    ["an import under another key", BAD, carrying([from.importLine({ publicKey: signer.publicKey })], [from], PARTIAL)],
    ["two logs, one import", BAD, carrying([imported], [from, from])],
    ["two imports, one log", BAD, carrying([imported, imported])],
    ["two imports, one log, in part", GOOD, carrying([imported, imported], [from], PARTIAL)],
    [
      "an untrusted import with no log, in part",
      GOOD,
      file([from.importLine({ trusted: false })], [], { manifest: PARTIAL }),
    ],
    ["a thinned log", BAD, carrying([imported], [thinned])],
    ["a thinned log, in part", GOOD, carrying([imported], [thinned], PARTIAL)],
    ["a source after the exporter", BAD, file([imported], from.blocks)],
  ]);
});

it("rule 9: what a record leans on", () => {
  const lacking = {
    "an artifact": [root, one],
    "a parent": [one, revision({ parentRevisionHash: two.id })],
    "a revision": [execution()],
    "an input": [one, root, execution({ inputArtifacts: [reference(two)] })],
  };
  const moved = (...heads) => file([one.line, root.line, ...heads.map((head) => branch(head))], blocksOf([one, root]));
  return check([
    ...Object.entries(lacking).flatMap(([name, records]) => [
      [`lacking ${name}`, BAD, holding(records)],
      [`lacking ${name}, in part`, GOOD, holding(records, PARTIAL)],
    ]),
    ["a dangling reference", GOOD, holding([artifact(1, { references: [reference(two)] })])],
    ["a branch that arrives", GOOD, moved(two.id, root.id)],
    ["a branch that leaves", BAD, moved(root.id, two.id)],
    ["a branch at an artifact", BAD, moved(one.id)],
  ]);
});

it("what a reader may skip", () => {
  const before = (extra) => file([one.line], [extra, one.block]);
  return check([
    [
      "unknown fields",
      GOOD,
      file([one.lineWith({ later: 1 })], [one.block], {
        manifest: { later: 1 },
        edit: (seal) => ({ ...seal, later: 1 }),
      }),
    ],
    ["an unknown part", GOOD, before(block("later", "?"))],
    ["no part", GOOD, before(block(undefined, "?"))],
    ["a part that is no string", GOOD, before(block(["artifact"], "?"))],
    ["a large unknown part", GOOD, before(block("later", Buffer.alloc(25 * 2 ** 20)))],
    ["critical, but not true", GOOD, before(block("later", "?", { critical: 1 }))],
    ["a critical part", NEWER, before(block("later", "?", { critical: true }))],
    ["a newer entry", NEWER, file(['{"kind":"artifact","v":2}'], [])],
    ["a newer entry with no kind", NEWER, file(['{"v":2}'], [])],
    ["manifest version 0", NEWER, holding([one], { version: 0 })],
    ["a newer manifest", NEWER, holding([one], { version: 2, scope: "later" })],
    ["a newer manifest, cut short", BAD, holding([one], { version: 2 }).then((bytes) => bytes.subarray(0, -1))],
    ["an unknown scope", BAD, holding([one], { scope: "later" })],
    ["no blocks", BAD, containerOf([], signer)],
  ]);
});
