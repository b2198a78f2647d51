import { readFileSync } from "node:fs";
import { Uint8ArrayReader, Uint8ArrayWriter, ZipReader, ZipWriter } from "@zip.js/zip.js";
import { expect, it } from "vitest";
import { formatOf } from "../../../shared/codec/formats.ts";
import { readShadowZip, writeShadowZip } from "../../../shared/codec/zip/shadow-zip.ts";
import { encodeArtifact } from "../../../shared/records/artifact.ts";
import { encodeRevision } from "../../../shared/records/revision.ts";
import { failureOf, metadata, sha256 } from "../../support/history.ts";

const fixture = readFileSync("test/fixtures/shadow-threads/migration.zip");
const expected = JSON.parse(readFileSync("test/fixtures/shadow-threads/migration.expected.json", "utf8"));

async function textsOf(bytes) {
  const texts = {};
  for (const entry of await new ZipReader(new Uint8ArrayReader(new Uint8Array(bytes))).getEntries())
    texts[entry.filename] = Buffer.from(await entry.getData(new Uint8ArrayWriter())).toString();
  return texts;
}

async function edited(name, edit) {
  const [texts, writer] = [await textsOf(fixture), new ZipWriter(new Uint8ArrayWriter())];
  for (const [each, text] of Object.entries({ ...texts, [name]: edit(texts[name]) }))
    await writer.add(each, new Uint8ArrayReader(new Uint8Array(Buffer.from(text))), { level: 1 });
  return writer.close();
}

it("reads the real program's zip, and writes entries with the same bytes", async () => {
  expect([formatOf(fixture), formatOf(Buffer.from("{}"))]).toEqual(["shadow-zip", undefined]);
  const { artifacts, revisions, manifest } = await readShadowZip(fixture);
  expect([expected, revisions.map(({ id }) => id)]).toMatchObject([manifest, expected.revisionHashes]);
  const { bytes } = await writeShadowZip({
    artifacts: artifacts.filter(({ value }) => !value.schema.startsWith("artifact.revision")),
    revisions,
  });
  expect(Object.fromEntries(Object.entries(await textsOf(bytes)).map(([name, text]) => [name, sha256(text)]))).toEqual(
    expected.entrySha256,
  );
});

it("takes a byte-order mark, CRLF, empty lines and upper-case hashes", async () => {
  const zip = await edited(
    "artifacts.jsonl",
    (text) => `\ufeff${text.replace(/[0-9a-f]{64}/g, (hash) => hash.toUpperCase()).replaceAll("\n", "\r\n\r\n")}`,
  );
  expect(expected).toMatchObject((await readShadowZip(zip)).manifest);
});

it.each([
  ["an edited payload", "artifacts.jsonl", (text) => text.replace("plan a trip", "plan a coup"), "CLOSURE_INCOMPLETE"],
  ["an edited revision", "artifacts.jsonl", (text) => text.replace("checkpoint", "forged"), "VERIFY_MISMATCH"],
  ["a repeated line", "artifacts.jsonl", (text) => text + text.split("\n")[0], "VERIFY_MISMATCH"],
  [
    "a revision in another package than its carrier",
    "artifacts.jsonl",
    (text) => text.replace(/"packageId":"trip-planner","parent/, '"packageId":"other","parent'),
    "IDENTITY_MISMATCH",
  ],
  ["a wrong count", "manifest.json", (text) => text.replace(":7", ":8"), "VERIFY_MISMATCH"],
  [
    "another root",
    "manifest.json",
    (text) => text.replace(expected.rootRevisionHash, expected.revisionHashes[0]),
    "CLOSURE_INCOMPLETE",
  ],
  [
    "a line that claims to be a blob",
    "artifacts.jsonl",
    (text) => text.replace("doc.v1", "threadseal.blob.v1"),
    "INVALID_INPUT",
  ],
  ["a fourth entry", "extra", () => "", "INVALID_INPUT"],
  ["an entry that inflates without bound", "metadata.json", () => " ".repeat(135_000_000), "INVALID_INPUT"],
])("refuses %s", async (_, name, edit, code) => {
  expect((await failureOf(readShadowZip(await edited(name, edit)))).code).toBe(`ERR_MIGRATION_${code}`);
});

it("refuses a line of revisions that crosses packages", async () => {
  const artifacts = ["a", "b"].map((packageId) => encodeArtifact({ schema: "s", identity: { packageId }, payload: 1 }));
  const revisions = [];
  for (const { id, packageId } of artifacts) {
    revisions.push(
      encodeRevision({
        packageId,
        parentRevisionHash: revisions[0]?.id,
        artifacts: [{ bundleHash: id, role: "r" }],
        metadata: metadata(),
      }),
    );
  }
  expect((await failureOf(readShadowZip((await writeShadowZip({ artifacts, revisions })).bytes))).code).toBe(
    "ERR_MIGRATION_IDENTITY_MISMATCH",
  );
});
