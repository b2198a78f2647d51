// Exports built by hand, as a careless or later writer might make them: validly signed, and wrong or unusual inside.

import { randomUUID } from "node:crypto";
import { describe, expect, it } from "vitest";
import { FOOTER_LENGTH } from "../../../shared/codec/container/frames.ts";
import { untrusted } from "../../../shared/codec/history/judge.ts";
import { originReport } from "../../../shared/codec/history/origin-report.ts";
import {
  blobBlock,
  entriesBlock,
  erasedBlock,
  gapLine,
  joinLines,
  manifestBlock,
  recordBlock,
  sealBlock,
  sealLine,
} from "../../../shared/codec/history/parts.ts";
import { readContainer } from "../../../shared/codec/history/read-history.ts";
import { verifyContainer } from "../../../shared/codec/history/verify.ts";
import { fingerprintOf } from "../../../shared/proof/keys.ts";
import { GrowingTree, leafHash } from "../../../shared/proof/merkle.ts";
import { originOf, signSeal } from "../../../shared/proof/seal.ts";
import { encodeArtifact, encodeBlobArtifact } from "../../../shared/records/artifact.ts";
import { formatEntry } from "../../../shared/records/entry.ts";
import { encodeRevision } from "../../../shared/records/revision.ts";
import { containerOf, newSigner } from "../../support/containers.ts";
import { fixture } from "../../support/files.ts";
import { failureOf, metadata, sha256 } from "../../support/history.ts";

const TIME = "2026-05-01T10:00:00.000Z";
const [signer, stranger] = [newSigner(), newSigner()];
const artifact = (payload, packageId = "p") => encodeArtifact({ schema: "s", identity: { packageId }, payload });
const [one, two] = [artifact(1), artifact(2)];
const revision = encodeRevision({
  packageId: "p",
  artifacts: [{ bundleHash: one.id, role: "r" }],
  metadata: metadata(),
});

const line = (draft) => formatEntry(draft, TIME, "local");
const entryFor = ({ kind, id, digest }, more = {}) => line({ kind, id, digest, localId: randomUUID(), ...more });
const content = ({ kind, content }) => recordBlock(kind, content, TIME);
const erased = (id) => erasedBlock(id, TIME);

async function log(lines, { role = "exporter", shown = lines, key = signer, store = "a", packageId = "p" } = {}) {
  const tree = new GrowingTree();
  for (const each of lines) tree.append(leafHash(each));
  const seal = await signSeal(originOf(store.repeat(32), packageId), tree.size, tree.root(), key);
  const digest = sha256(joinLines([sealLine(seal), ...shown]));
  const importEntry = (more) =>
    line({
      kind: "import",
      id: seal.origin,
      digest,
      size: seal.size,
      rootHash: seal.rootHash,
      publicKey: key.publicKey,
      trusted: true,
      ...more,
    });
  return { seal, importEntry, blocks: [sealBlock(sealLine(seal), role), entriesBlock(shown)] };
}

async function verify(blocks, scope = "whole") {
  return verifyContainer([await containerOf([manifestBlock("p", scope), ...blocks], signer)], [signer.publicKey]);
}
const simple = async (lines, ...blocks) => verify([...(await log(lines)).blocks, ...blocks]);
const faultIn = async (result) => (await result).faults?.[0].message;

describe("records", () => {
  it("may be missing only with a sealed erasure", async () => {
    const erasure = line({ kind: "erasure", id: one.id, reason: "asked" });
    const result = await simple([entryFor(one), entryFor(revision), erasure], erased(one.id), content(revision));
    expect(result).toMatchObject({
      verdict: "verified",
      history: { counts: { artifacts: 0, erased: 1, revisions: 1 } },
    });
    expect(await faultIn(simple([entryFor(one)], erased(one.id)))).toMatch("no sealed entry erases it");
    expect(await faultIn(simple([entryFor(one)], erased("junk")))).toMatch("not the record that log entry 0 seals");
  });

  it("must follow what they depend on, once, in their own package and in canonical form", async () => {
    expect(await faultIn(simple([entryFor(revision), entryFor(one)], content(revision), content(one)))).toMatch(
      "does not come before it",
    );
    expect(await faultIn(simple([line({ kind: "branch", id: "main", from: null, to: revision.id })]))).toMatch(
      'The branch "main" names',
    );
    expect(await faultIn(simple([entryFor(one), entryFor(one)], content(one), content(one)))).toMatch(
      "Entry 1 repeats",
    );
    expect(await faultIn(simple([entryFor(artifact(1, "q"))], content(artifact(1, "q"))))).toMatch(
      "belongs to another package",
    );
    const spaced = {
      kind: "artifact",
      content: ` ${one.content}`,
      id: sha256(` ${one.content}`),
      digest: sha256(` ${one.content}`),
    };
    expect(await faultIn(simple([entryFor(spaced)], content(spaced)))).toMatch("not in canonical form");
    expect(await faultIn(simple([entryFor(one)], { ...content(one), data: Buffer.of(0xff) }))).toMatch("is malformed");
    expect(await faultIn(simple([entryFor(one)], { ...content(one), data: Buffer.alloc(25 * 2 ** 20) }))).toMatch(
      "too large for its kind",
    );
  });

  it("carry a blob's bytes once, and cannot lie about their size", async () => {
    const blob = (mediaType, size = 2) => encodeBlobArtifact("p", { sha256: sha256("hi"), size, mediaType });
    const bytes = blobBlock("font/woff", TIME, Buffer.from("hi"));
    const pair = (second) =>
      simple([entryFor(blob("a/b")), entryFor(second)], content(blob("a/b")), bytes, content(second));
    expect((await pair(blob("c/d"))).history.counts).toMatchObject({ artifacts: 2, blobs: 1 });
    expect(await faultIn(pair(blob("c/d", 3)))).toMatch("The bytes of blob");
  });
});

describe("logs", () => {
  const lines = [entryFor(one), entryFor(two)];
  const withGap = () => log(lines, { shown: [gapLine(0, leafHash(lines[0])), lines[1]] });

  it("may leave entries out only in a partial export", async () => {
    const blocks = [...(await withGap()).blocks, content(two)];
    expect(await verify(blocks, "partial")).toMatchObject({
      verdict: "verified",
      history: { scope: "partial", counts: { artifacts: 1 } },
    });
    expect(await faultIn(verify(blocks, "whole"))).toMatch("Entry 0 of");
    const misplaced = await log(lines, { shown: [lines[0], gapLine(1, leafHash(""))] });
    expect(await faultIn(verify(misplaced.blocks, "partial"))).toMatch("malformed gap");
  });

  it("may leave nothing out from an increment's base on, and may lean on records before it", async () => {
    const both = [entryFor(one), entryFor(revision)];
    const { blocks } = await log(both, { shown: [gapLine(0, leafHash(both[0])), both[1]] });
    const from = async (base) =>
      verifyContainer(
        [await containerOf([manifestBlock("p", "partial", base), ...blocks, content(revision)], signer)],
        [signer.publicKey],
      );
    expect([(await from(1)).verdict, (await from(0)).verdict]).toEqual(["verified", "damaged"]);
  });

  it("must be well formed and of this package", async () => {
    expect(await faultIn(verify((await log(lines, { packageId: "q" })).blocks))).toMatch("is for another package");
    expect(await faultIn(simple(['{"kind":"artifact","v":1}']))).toMatch("Entry 0 of");
    const { blocks, seal } = await log(lines);
    const forged = sealBlock(sealLine({ ...seal, publicKey: stranger.publicKey }), "exporter");
    expect(await faultIn(verify([forged, blocks[1]]))).toBe("A seal does not match its signature");
    expect(await faultIn(verify([blocks[0], { ...blocks[1], data: Buffer.from("no line end") }]))).toBe(
      "Block 2 is malformed",
    );
    expect(await faultIn(verify([...blocks, ...blocks]))).toBe("A log follows the exporter's own");
    expect(await faultIn(verifyContainer([await containerOf([], signer)], []))).toBe("The export has no manifest");
  });
});

describe("sources", () => {
  const source = () => log([entryFor(one)], { role: "source", key: stranger, store: "b" });
  const carrying = async (from, ownLines, scope = "whole") =>
    verify([...from.blocks, ...(await log(ownLines)).blocks, content(one)], scope);
  const citing = ({ seal }, index = 0) => entryFor(one, { source: { origin: seal.origin, index } });

  it("are as trusted as their import was", async () => {
    const from = await source();
    const trust = async (trusted) =>
      (await carrying(from, [from.importEntry({ trusted }), citing(from)])).history.origins[0].trust;
    expect([await trust(true), await trust(false)]).toEqual(["vouched", "untrusted"]);
  });

  it("are named in the refusal when they are what is not trusted", async () => {
    const from = await source();
    const verdict = await carrying(from, [from.importEntry({ trusted: false }), citing(from)]);
    const fingerprint = fingerprintOf(stranger.publicKey);
    expect(untrusted(verdict)).toMatchObject({
      code: "ERR_UNTRUSTED",
      message: expect.stringContaining(`holds history from "${from.seal.origin}" under the key ${fingerprint}`),
    });
    expect(untrusted({ ...verdict, signer: { fingerprint: "ab", trusted: false } }).message).toMatch(
      "is signed by the key ab",
    );
    expect(untrusted({ ...verdict, signer: undefined }).message).toMatch("its format signs nothing");
  });

  it("are trusted when their own key is", async () => {
    const from = await source();
    const blocks = [
      manifestBlock("p", "whole"),
      ...from.blocks,
      ...(await log([from.importEntry({ trusted: false })])).blocks,
    ];
    const result = await verifyContainer([await containerOf(blocks, signer)], [signer.publicKey, stranger.publicKey]);
    expect([result.verdict, result.history.origins[0].trust]).toEqual(["verified", "trusted"]);
  });

  it("must be present, imported, whole, and hold what is cited", async () => {
    const from = await source();
    expect(await faultIn(carrying({ blocks: [] }, [from.importEntry(), entryFor(one)]))).toMatch(
      "is missing, or is not the one",
    );
    expect(await faultIn(carrying(from, [from.importEntry({ digest: sha256("") }), citing(from)]))).toMatch(
      "is not the one that was imported",
    );
    expect(await faultIn(carrying(from, [entryFor(one)]))).toMatch("No entry records the import");
    expect(await faultIn(carrying(from, [from.importEntry(), citing(from, 1)]))).toMatch(
      "cites an entry that the file does not hold",
    );
    expect(
      await faultIn(carrying({ blocks: [...from.blocks, ...from.blocks] }, [from.importEntry(), citing(from)])),
    ).toMatch("No entry records the import");
    expect((await carrying({ blocks: [] }, [from.importEntry(), entryFor(one)], "partial")).verdict).toBe("verified");
  });
});

describe("each link", () => {
  const blob = encodeBlobArtifact("p", { sha256: sha256("abc"), size: 3, mediaType: "a/b" });
  const bytes = (text) => blobBlock("a/b", TIME, Buffer.from(text));
  const [first, second] = [entryFor(one), entryFor(two)];
  const showing = async (lines, shown, ...blocks) =>
    verify([...(await log(lines, { shown })).blocks, ...blocks], "partial");

  it.each([
    ["another entry than was sealed", () => showing([first], [second], content(two)), "do not match their seal"],
    [
      "a gap that is larger than the seal",
      async () => verify((await log([first], { role: "source", shown: [gapLine(1, leafHash(first))] })).blocks),
      "do not match their seal",
    ],
    ["a gap with something after it", () => showing([first], [`${gapLine(0, leafHash(first))} `]), "malformed gap"],
    ["a gap with something before it", () => showing([first], [`[${gapLine(0, leafHash(first))}`]), "malformed gap"],
    ["entries before any seal", () => verify([entriesBlock([first])]), "outside a log"],
    ["no log", () => verify([]), "exporter's log is missing"],
    [
      "only a source's log",
      async () => verify((await log([first], { role: "source" })).blocks),
      "exporter's log is missing",
    ],
    ["a record left out", () => simple([first, second], content(one)), "entry 1 is missing"],
    ["a record added", () => simple([first], content(one), content(two)), "is not in the log"],
    ["other bytes for a blob", () => simple([entryFor(blob)], content(blob), bytes("abd")), "is not the blob"],
    ["bytes that no artifact names", () => simple([first], content(one), bytes("abc")), "is not the blob"],
    [
      "a manifest under another name",
      async () =>
        verifyContainer(
          [
            await containerOf(
              [{ ...manifestBlock("p", "whole"), metadata: {} }, ...(await log([first])).blocks, content(one)],
              signer,
            ),
          ],
          [],
        ),
      "has no manifest",
    ],
  ])("holds against %s", async (_, forged, fault) => expect(await faultIn(forged())).toMatch(fault));

  it("takes back the word for one key alone, and gives the hold that was set last", async () => {
    const sources = await Promise.all(
      [stranger, newSigner()].map((key, n) => log([first], { role: "source", key, store: "bc"[n] })),
    );
    const holds = [true, false].map((held) => line({ kind: "hold", id: "p", held, reason: String(held) }));
    const own = await log([
      ...sources.map((each) => each.importEntry()),
      line({ kind: "distrust", id: stranger.publicKey }),
      ...holds,
    ]);
    const file = await containerOf(
      [manifestBlock("p", "whole"), ...[...sources, own].flatMap(({ blocks }) => blocks)],
      signer,
    );
    expect((await verifyContainer([file], [signer.publicKey])).history.origins.map(({ trust }) => trust)).toEqual([
      "untrusted",
      "vouched",
      "trusted",
    ]);
    expect((await readContainer([file])).history.hold).toEqual({ held: false, reason: "false" });
  });

  it("holds from the signature to the bytes", async () => {
    const file = await containerOf([{ type: "text", data: Buffer.alloc(300, "ab") }], signer, "pack");
    const [start, end] = [file.indexOf("threadseal statement"), file.length - FOOTER_LENGTH - 64];
    const faultOf = (edited) => faultIn(verifyContainer([edited], []));
    const resigned = async (pattern, edit) => {
      const message = Buffer.from(String(file.subarray(start, end)).replace(pattern, edit));
      return faultOf(
        Buffer.concat([file.subarray(0, start), message, await signer.sign(message), file.subarray(end + 64)]),
      );
    };
    const flipped = (at) => file.map((byte, i) => (i === at ? byte ^ 1 : byte));
    expect([
      await resigned("", ""),
      await faultOf(flipped(end)),
      await resigned("statement", "something"),
      await resigned('"pack"', '"seal"'),
      await resigned(/(?<="indexOffset":\d*)\d(?=,)/, (digit) => digit ^ 1),
    ]).toEqual([
      undefined,
      "The signature does not match the signed statement",
      "The signed statement is malformed",
      ...Array(2).fill("The content is not what was signed"),
    ]);
    const unnoticed = [];
    for (let at = 0; at < start; at++) if (!(await faultOf(flipped(at)).catch(String))) unnoticed.push(at);
    expect(unnoticed).toEqual([]);
  });
});

describe("what a later version may add", () => {
  const extra = (more) => ({ type: "custom", metadata: { part: "later", ...more }, data: Buffer.from("?") });

  it("is passed over: unknown blocks, entry kinds and fields", async () => {
    const result = await simple(
      [line({ kind: "later", id: "x" }), entryFor(one, { later: true })],
      extra(),
      content(one),
    );
    expect(result).toMatchObject({ verdict: "verified", history: { origins: [{ entries: 2 }] } });
  });

  it("is refused as newer, not as damaged, when it must be understood", async () => {
    const newerManifest = { ...manifestBlock("p", "whole"), data: Buffer.from('{"version":2}') };
    const attempts = [
      () => simple([entryFor(one)], extra({ critical: true }), content(one)),
      () => simple(['{"kind":"artifact","v":2}']),
      async () => verifyContainer([await containerOf([newerManifest], signer)], []),
    ];
    for (const attempt of attempts) expect((await failureOf(attempt())).code).toBe("ERR_UNSUPPORTED_FORMAT");
  });
});

it("reports each origin in the shape that the API describes", async () => {
  const { history } = await verify([...(await log([entryFor(one)])).blocks, content(one)]);
  expect(history.origins.map((origin) => originReport.parse(origin))).toEqual([history.origins[0]]);
});

it("refuses one execution id with two contents, bytes in an erased block, and a second manifest", async () => {
  const faultIn = async (lines, blocks) => (await verify([...(await log(lines)).blocks, ...blocks])).faults[0].message;
  const twice = ["a", "b"].map((text) => entryFor({ kind: "execution", id: "same", digest: sha256(text) }));
  expect(await faultIn(twice, [])).toBe('Entry 1 repeats execution "same"');
  const erasure = [entryFor(one), line({ kind: "erasure", id: one.id, reason: "asked" })];
  expect(await faultIn(erasure, [{ ...erased(one.id), data: Buffer.from("kept") }])).toMatch("but holds some");
  expect(await faultIn([entryFor(one)], [content(one), manifestBlock("p", "whole")])).toMatch("second manifest");
});

it("gives a log's rules, and no longer counts as erased what was stored again", async () => {
  const { history } = await readContainer([fixture("format-1-additions/export.tseal")]);
  expect(history.rules).toEqual([{ keepAtLeast: 3600, eraseAfter: 2_838_240_000 }]);
  expect(history.restored.size).toBeGreaterThan(0);
  expect([...history.restored.keys()].filter((id) => history.erasures.has(id))).toEqual([]);
});
