import { readFileSync, writeFileSync } from "node:fs";
import { createServer as createHttp2Server } from "node:http2";
import { join } from "node:path";
import { expect, it } from "vitest";
import { readVectorFile } from "../../../clients/cli/vector-files.ts";
import { awsEnvironment } from "../../../scripts/emulator/emulator.ts";
import { readAvjParts } from "../../../shared/codec/avj/avj.ts";
import { vectorIn } from "../../../shared/codec/blocks/embeddings.ts";
import { writePng } from "../../../shared/images/png.ts";
import { readJsonLines } from "../../../shared/vectors/input.ts";
import { builtCommandIn } from "../../support/cli.ts";
import { failureOf } from "../../support/history.ts";
import { scratch } from "../../support/stores.ts";
import { idsOf, modelServer } from "./support.ts";

const IN = ["--package", "p", "--collection", "c"];
const LINES = '{"id":"a","vector":[1,0],"metadata":{"note":"é\\u001b[2J"}}\n\n{"id":"b","vector":[0,1]}\n';

function workspace(files = {}, env = {}) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return { folder, run: builtCommandIn(folder, { OPENAI_API_KEY: "", OPENAI_BASE_URL: "", ...env }) };
}

async function listed(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

function npy(descr, shape, data, order = "False") {
  const header = `{'descr': '${descr}', 'fortran_order': ${order}, 'shape': ${shape}, }`.padEnd(117).concat("\n");
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}`, "latin1"), Buffer.from(data.buffer)]);
}

it("adds, searches, replays and erases", async () => {
  const { run } = workspace({ "v.jsonl": LINES, "bad.jsonl": `${LINES}{"id":"c","vector":[1,2,3]}\n` });
  const refused = await run("vectors", "add", "bad.jsonl", ...IN);
  expect([refused.code, refused.stderr]).toEqual([
    2,
    "error: bad.jsonl: Line 4: vector has 3 dimensions, but the collection has 2\n",
  ]);
  expect((await run("vectors", "add", "-", ...IN, { input: LINES })).stdout).toBe("Added 2 vectors to c\n");
  const found = (await run("vectors", "search", ...IN, "--vector", "[3, 4]", "-k", "10", "--record", "--json")).json();
  expect(found.matches).toEqual([
    { id: "b", score: 0.8, metadata: {} },
    { id: "a", score: 0.6, metadata: { note: "é\u001b[2J" } },
  ]);
  const [replayed, got, list, index, bare] = await Promise.all([
    run("vectors", "replay", found.executionId.slice(0, 8)),
    run("vectors", "get", "b", ...IN),
    run("vectors", "list", "-p", "p"),
    run("vectors", "index", ...IN),
    run("vectors", "search", ...IN, "--text", "ferry"),
  ]);
  expect(replayed.stdout).toBe(`Verified: search ${found.executionId}\n0.8000  b\n0.6000  a  {"note":"é\\u001b[2J"}\n`);
  expect([got.json().vector, list.stdout]).toEqual([[0, 1], "c  2 dimensions  cosine\n"]);
  expect(index.stdout).toMatch(/Index +flat.*\nRecall@10 +1.000/);
  expect([bare.code, bare.stderr]).toEqual([2, expect.stringContaining("No embedder is set up")]);
  await run("vectors", "erase", "b", ...IN, "--reason", "asked");
  expect((await run("vectors", "stats", ...IN, "--json")).json().count).toBe(1);
});

it("reads JSON Lines as people save them, however the bytes arrive, and names a bad line", async () => {
  const windows = `\uFEFF${LINES.replaceAll("\n", "\r\n")}`;
  const expected = await listed(readJsonLines([Buffer.from(LINES)]));
  expect(expected.map(({ id, line }) => [id, line])).toEqual([
    ["a", 1],
    ["b", 3],
  ]);
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (const bytes of [
    Buffer.from(windows),
    utf16(windows),
    utf16(windows).swap16(),
    utf16(LINES),
    Buffer.from(LINES.trim().replaceAll("\n", "\r")),
  ])
    expect(await listed(readJsonLines(Array.from(bytes, (byte) => Uint8Array.of(byte))))).toEqual(expected);
  for (const [bytes, message] of [
    [Buffer.from(`${LINES}{"id":"c","vector":[1,NaN]}`), "Line 4: vector[1] is NaN"],
    [Buffer.from(`${LINES}{"id":`), "Line 4: it is not valid JSON"],
    [Buffer.from(`\n${LINES}`, "latin1"), "Line 2 is not valid UTF-8"],
    [Buffer.from("[\n{}]"), "Line 1 opens a JSON list"],
  ])
    expect((await failureOf(listed(readJsonLines([bytes])))).message).toContain(message);
});

it("reads .npy files", async () => {
  const values = [1, -2, 0.5, 0];
  const { folder } = workspace({ ids: "\uFEFFx\r\ny\r\n\r\n" });
  const read = (bytes, ids) => {
    writeFileSync(join(folder, "v.npy"), bytes);
    return listed(readVectorFile(join(folder, "v.npy"), ids && join(folder, ids)));
  };
  const [single, expected] = [Float32Array.from(values), [Float32Array.of(1, -2), Float32Array.of(0.5, 0)]];
  for (const [descr, data] of [
    ["<f4", single],
    ["<f8", Float64Array.from(values)],
    ["<f2", Uint16Array.of(0x3c00, 0xc000, 0x3800, 0)],
    [">f4", Buffer.from(single.slice().buffer).swap32()],
  ])
    expect(await read(npy(descr, "(2, 2)", data))).toEqual(expected.map((vector, id) => ({ id, vector })));
  expect((await read(npy("<f4", "(2, 2)", single), "ids")).map(({ id }) => id)).toEqual(["x", "y"]);
  for (const [bytes, message, ids] of [
    [npy("<f4", "(4,)", single), "has 1 rows, but --ids has 2", "ids"],
    [npy("<f4", "(3, 2)", single), "ends early"],
    [npy("<f4", "(1, 2)", single), "goes on after"],
    [npy("<f4", "(1, 2, 2)", single), "one or two dimensions"],
    [npy("|O", "(2, 2)", single), "must hold float16"],
    [npy("<f4", "(2, 2)", single, "True"), "Fortran order"],
  ])
    expect((await failureOf(read(bytes, ids))).message).toContain(message);
});

it("embeds through an OpenAI-compatible server, retries it, and never shows the key", async () => {
  const server = await modelServer(({ body, headers }, count) => {
    if (count === 1) return [429, {}];
    if (body.model !== "small") return [400, { error: { message: `No such model for ${headers.authorization}` } }];
    return [200, { data: body.input.map((text, index) => ({ index, embedding: [text.length, 1] })).reverse() }];
  });
  const texts = '{"id":"short","text":"a"}\n{"id":"given","vector":[-1,0]}\n{"id":"long","text":"a long one"}\n';
  const env = {
    OPENAI_BASE_URL: `${server.url}/v1/`,
    OPENAI_API_KEY: "dummy-key",
    THREADSEAL_EMBEDDER: "openai:small",
  };
  const { run } = workspace({ "t.jsonl": texts }, env);
  await run("vectors", "add", "t.jsonl", ...IN);
  const [found, wrong, image] = await Promise.all([
    run("vectors", "search", ...IN, "--text", "b", "--json", { THREADSEAL_EMBEDDER: "" }),
    run("vectors", "search", ...IN, "--text", "b", "--embedder", "openai:other"),
    run("vectors", "search", ...IN, "--image", "t.jsonl"),
  ]);
  expect([idsOf(found.json()), found.json().matches[0].metadata]).toEqual([["short", "long", "given"], { text: "a" }]);
  expect(server.requests[1]).toMatchObject({ url: "/v1/embeddings", headers: { authorization: "Bearer dummy-key" } });
  expect([wrong.code, wrong.stderr]).toEqual([4, expect.stringContaining('"No such model for Bearer …"')]);
  expect(image.stderr).toContain("embeds only text");
});

it("fills both AVJ embeddings through Bedrock's SDK, against a stand-in", async () => {
  const png = writePng(readAvjParts(readFileSync("test/fixtures/avj/avj-wide.avj")));
  const server = await modelServer(
    ({ body }) => [200, { embedding: body.inputText ? [1, 2] : [3, 4] }],
    createHttp2Server,
  );
  const { run, folder } = workspace({ "photo.png": png }, awsEnvironment(server.url));
  const convert = (...more) => run("convert", "photo.png", "-o", "photo.avj", "--alt", "A fjord", "--embed", ...more);
  const [none, absent] = await Promise.all([convert(), convert("--embedder", "clip:Xenova/clip-vit-base-patch32")]);
  expect([none.code, absent.stderr]).toEqual([
    2,
    expect.stringContaining("npm install --save-optional @huggingface/transformers"),
  ]);
  expect((await convert("--embedder", "bedrock")).stderr).toBe("");
  const { textEmbedding, imageEmbedding } = readAvjParts(readFileSync(join(folder, "photo.avj")));
  expect([...vectorIn(textEmbedding), ...vectorIn(imageEmbedding)]).toEqual([1, 2, 3, 4]);
  expect(server.requests.map(({ url, body }) => [url, Object.keys(body)])).toEqual([
    ["/model/amazon.titan-embed-image-v1/invoke", ["inputImage"]],
    ["/model/amazon.titan-embed-image-v1/invoke", ["inputText"]],
  ]);
});
