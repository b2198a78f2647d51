import { once } from "node:events";
import { request } from "node:http";
import { Validator } from "@seriousme/openapi-schema-validator";
import { describe, expect, it } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { routeList } from "../../functions/routes.ts";
import { call, capture, failureOf, metadata, sampleHistory } from "../support/history.ts";
import { historyItems, newServer } from "../support/stores.ts";

const artifact = (more) => ({ schema: "s", identity: { packageId: "p" }, ...more });
const ZERO = "0".repeat(64);

async function statusWith(url, headers) {
  const [response] = await once(request(`${url}/api/v1/packages`, { headers }).end(), "response");
  response.resume();
  return response.statusCode;
}

describe("bad input", () => {
  it("gets a 4xx that names the field and the cause, and writes nothing", async () => {
    const { client, send, folder, faults } = await newServer();
    const { input, root, execution } = await sampleHistory(client);
    const elsewhere = await sampleHistory(client, "q");
    await Promise.all([client.seal("p"), client.seal("q")]);
    const before = historyItems(folder);
    const revision = (more) => ({ packageId: "p", artifacts: [input], metadata: metadata(), ...more });
    const run = (more) => call({ packageId: "p", revisionHash: root.revisionHash, ...more });
    const rawArtifact = (payload) => `{"schema":"s","identity":{"packageId":"p"},"payload":${payload}}`;
    const cases = [
      ["/artifacts", artifact({ schema: undefined }), "ERR_INVALID_INPUT", "schema is required"],
      [
        "/artifacts",
        artifact({ identity: { packageId: "a\nb" } }),
        "ERR_INVALID_INPUT",
        "identity.packageId must not hold control characters",
      ],
      ["/artifacts", artifact({ identity: { packageId: "\ud83d" } }), "ERR_INVALID_INPUT", "lone surrogates"],
      ["/artifacts", artifact({ identity: { packageId: "語".repeat(171) } }), "ERR_INVALID_INPUT", "at most 512 bytes"],
      ["/artifacts", artifact({ references: null }), "ERR_INVALID_INPUT", "references"],
      [
        "/artifacts",
        artifact({ references: [{ bundleHash: "A".repeat(64), role: "r" }] }),
        "ERR_INVALID_INPUT",
        "references[0].bundleHash must be 64 lowercase",
      ],
      ["/artifacts", artifact({ schema: "threadseal.blob.v1" }), "ERR_INVALID_INPUT", "reserved"],
      ["/artifacts", rawArtifact('{"a":[1e999]}'), "E_ARTIFACT_VALIDATION", "payload.a[0] is an infinite number"],
      ["/artifacts", rawArtifact('{"a":[1,NaN]}'), "ERR_INVALID_INPUT", "payload.a[1] is NaN"],
      ["/artifacts", rawArtifact("[".repeat(513) + "]".repeat(513)), "E_ARTIFACT_VALIDATION", "nests deeper than 512"],
      ["/artifacts", rawArtifact(`"${"x".repeat(11 * 2 ** 20)}"`), "ERR_TOO_LARGE", "over 10 MiB"],
      ["/artifacts", Buffer.from(rawArtifact('"é"'), "latin1"), "ERR_INVALID_INPUT", "not valid UTF-8"],
      ["/artifacts", "[]", "ERR_INVALID_INPUT", "must be a JSON object"],
      [
        "/blobs",
        { packageId: "p", mediaType: "a/b\r\nx: y", base64: "" },
        "ERR_INVALID_INPUT",
        "mediaType must be a media type",
      ],
      ["/blobs", { packageId: "p", mediaType: "a/b", base64: "not*base64" }, "ERR_INVALID_INPUT", "base64 must be"],
      ["/uploads", { size: 2 ** 40 }, "ERR_TOO_LARGE", "at most 20 GiB"],
      [
        "/revisions",
        revision({ metadata: metadata("m", "2026-02-30T10:00Z") }),
        "ERR_INVALID_INPUT",
        "metadata.timestamp must be a real date",
      ],
      [
        "/revisions",
        revision({ metadata: metadata("m", "2026-05-01T10:00+25:00") }),
        "ERR_REVISION_INVALID_INPUT",
        "impossible offset",
      ],
      ["/revisions", revision({ artifacts: [elsewhere.input] }), "ERR_ARTIFACT_NOT_FOUND", elsewhere.input.bundleHash],
      [
        "/executions",
        run({ revisionHash: elsewhere.root.revisionHash }),
        "ERR_EXECUTION_INVALID_INPUT",
        'revisionHash is in the package "q"',
      ],
      [
        "/executions",
        run({ finishedAt: "2026-05-01T10:00-0099" }),
        "ERR_EXECUTION_INVALID_INPUT",
        "finishedAt has an impossible offset",
      ],
      [
        `/executions/${execution.executionId.replace(/-4/, "-9").replace(/^(.{14})./, "$19")}/replay`,
        call(),
        "ERR_EXECUTION_INVALID_INPUT",
        "version 1 to 5",
      ],
      [
        "/branches",
        { packageId: "p", name: "a\tb", revisionHash: root.revisionHash, expected: null },
        "ERR_INVALID_INPUT",
        "name must not hold control",
      ],
      [
        "/branches",
        { packageId: "p", name: "b", revisionHash: root.revisionHash },
        "ERR_INVALID_INPUT",
        "expected is required",
      ],
      ["/branches", { packageId: "p", name: "b", revisionHash: ZERO, expected: null }, "ERR_REVISION_NOT_FOUND", ZERO],
      [
        "/batches",
        { packageId: "p", artifacts: [{ payload: 1 }] },
        "ERR_INVALID_INPUT",
        "artifacts[0] must have either `schema` or `blob`",
      ],
      [
        "/batches",
        { packageId: "p", artifacts: Array(91).fill({ schema: "s" }) },
        "ERR_INVALID_INPUT",
        "at most 90 artifacts",
      ],
      [
        "/batches",
        { packageId: "p", revision: revision({ artifacts: [{ artifact: 3, role: "r" }] }) },
        "ERR_INVALID_INPUT",
        "revision: artifacts[0].artifact is 3",
      ],
      ["/batches", { packageId: "p", execution: call() }, "ERR_INVALID_INPUT", "execution: revisionHash is required"],
      ["/trusted-keys", { key: "junk" }, "ERR_INVALID_INPUT", "key is not an Ed25519 public key"],
      ["/exports", { packageId: "none" }, "ERR_PACKAGE_NOT_FOUND", '"none"'],
      ["/log?packageId=p&cursor=junk", undefined, "ERR_INVALID_INPUT", "cursor"],
      ["/log?packageId=p&limit=1.5", undefined, "ERR_INVALID_INPUT", "limit must be a whole number from 1 to 500"],
      ["/log?packageId=p&packageId=q", undefined, "ERR_INVALID_INPUT", "packageId"],
      ["/log?packageId=%E9", undefined, "ERR_INVALID_INPUT", "packageId is not percent-encoded UTF-8"],
      ["/proofs/inclusion?packageId=p&index=99", undefined, "ERR_NOT_FOUND", "has only 7 entries"],
      ["/batches", undefined, "ERR_METHOD_NOT_ALLOWED", "takes POST"],
    ];
    for (const [path, body, code, message] of cases) {
      const { status, ok, error } = await send(body === undefined ? "GET" : "POST", path, body);
      expect({ path, ok, error, clientError: status >= 400 && status < 500 }).toEqual({
        path,
        ok: false,
        clientError: true,
        error: expect.objectContaining({ code, message: expect.stringContaining(message) }),
      });
    }
    expect([historyItems(folder), faults]).toEqual([before, []]);
  });
});

describe("the local server", () => {
  it("refuses a foreign Host or Origin", async () => {
    const { url } = await newServer();
    const { host, port } = new URL(url);
    const allowed = [{}, { host: `localhost:${port}` }, { host: `[::1]:${port}` }, { origin: `http://${host}` }];
    const foreign = [
      { host: `pages.example:${port}` },
      { host: "127.0.0.1.pages.example" },
      { origin: "https://pages.example" },
      { origin: "null" },
      { origin: "http://127.0.0.1:1" },
    ];
    expect(await Promise.all([...allowed, ...foreign].map((headers) => statusWith(url, headers)))).toEqual([
      200, 200, 200, 200, 403, 403, 403, 403, 403,
    ]);
  });

  it("refuses to listen beyond loopback with no token", async () => {
    expect((await failureOf(newServer({ host: "0.0.0.0" }))).message).toMatch("needs a token");
  });

  it.each(["a/b", "100% #1?", "%2F", "語 +é", "..", "verify"])(
    "finds the package %s by path and by query",
    async (name) => {
      const { client, send } = await newServer();
      const { bundleHash } = await capture(client, 1, name);
      expect((await client.getArtifact(name, bundleHash)).artifactBundle.identity.packageId).toBe(name);
      const spellings =
        name === ".." ? [] : [encodeURIComponent(name), encodeURIComponent(name).replaceAll("%2F", "/")];
      for (const path of spellings)
        expect((await send("POST", `/artifacts/${path}/${bundleHash}/verify`, "ignored")).data.verified).toBe(true);
    },
  );

  it("takes a body with a byte-order mark or in UTF-16", async () => {
    const { send } = await newServer();
    const text = JSON.stringify(artifact({ payload: "e" }));
    const answers = await Promise.all(
      [text, `\ufeff${text}`, Buffer.from(`\ufeff${text}`, "utf16le"), Buffer.from(text, "utf16le")].map((body) =>
        send("POST", "/artifacts", body),
      ),
    );
    expect(new Set(answers.map(({ data }) => data.bundleHash)).size).toBe(1);
  });

  it("serves a valid OpenAPI document with every route", async () => {
    const { send } = await newServer();
    const document = JSON.parse((await send("GET", "/openapi.json")).text);
    expect(await new Validator().validate(document)).toEqual({ valid: true });
    const operations = Object.values(document.paths).flatMap((methods) =>
      Object.values(methods).map(({ operationId }) => operationId),
    );
    expect(operations.sort()).toEqual(routeList.map(([name]) => name).sort());
    expect(document.paths["/api/v1/artifacts"].post.requestBody.content["application/json"].schema.required).toEqual([
      "schema",
      "identity",
    ]);
  });
});

it("tells a client's user that the server is gone, without the URL's password", async () => {
  const { url } = await newServer();
  const client = await connect({ url: `${url.replace("//", "//user:hunter2@")}/nowhere` });
  expect((await failureOf(client.listPackages())).code).toBe("ERR_NOT_FOUND");
  await client.close();
  expect((await failureOf(connect({ url: "localhost:3001" }))).message).toMatch("must start with http://");
});

it("gives the same job to a repeated request that uses up an upload", async () => {
  const { send, url } = await newServer();
  const { uploadId, urls } = (await send("POST", "/uploads", { size: 3 })).data;
  await fetch(url + urls[0], { method: "PUT", body: "abc" });
  const ask = async () => (await send("POST", "/blobs/uploaded", { packageId: "p", mediaType: "a/b", uploadId })).data;
  const { jobId } = await ask();
  await expect.poll(ask, { timeout: 30_000 }).toMatchObject({ jobId, state: "succeeded" });
});
