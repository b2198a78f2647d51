import { randomBytes } from "node:crypto";
import { afterAll, beforeEach, describe, expect, it } from "vitest";
import { kmsSigner, openDecoder, s3Source } from "../../clients/codec/index.ts";
import { createResources } from "../../scripts/emulator/resources.ts";
import { startTap } from "../../scripts/emulator/tap.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { DynamoTable } from "../../shared/storage/aws/dynamo-table.ts";
import { kmsKeys } from "../../shared/storage/aws/kms-keys.ts";
import { S3Blobs } from "../../shared/storage/aws/s3-blobs.ts";
import { createS3Client, S3Bucket } from "../../shared/storage/aws/s3-bucket.ts";
import { storageContract } from "../shared/storage/contract.ts";
import { encoded } from "../support/files.ts";
import { bytesOf, failureOf, sha256 } from "../support/history.ts";
import { aimClientsAt, endpoint, isFirstTry } from "./support.ts";

const [settings, tap] = [await createResources(endpoint), await startTap(endpoint, ["test"])];
aimClientsAt(tap.endpoints.test);
afterAll(() => tap.close());
beforeEach(() => {
  Object.assign(tap, { calls: [], interfere: undefined });
});

const table = new DynamoTable(settings.THREADSEAL_TABLE);
const blobs = new S3Blobs(
  ...[settings.THREADSEAL_BUCKET, settings.THREADSEAL_SEAL_BUCKET].map((name) => new S3Bucket(name, createS3Client())),
);
const keys = kmsKeys(settings.THREADSEAL_KEY, []);
const put = async (url, body) => expect((await fetch(url, { method: "PUT", body })).status).toBe(200);

storageContract(async () => ({
  table,
  blobs,
  keys,
  put,
  get: async (url) => Buffer.from(await (await fetch(url)).arrayBuffer()),
}));

describe("when AWS misbehaves", () => {
  const refusal =
    (type, more = {}) =>
    async () => ({
      status: 400,
      body: JSON.stringify({ __type: `com.amazonaws.dynamodb.v20120810#${type}`, ...more }),
    });
  const cancelled = (...codes) =>
    refusal("TransactionCanceledException", { CancellationReasons: codes.map((Code) => ({ Code })) });
  const loseAnswer = (_, forward) => forward().then(() => undefined);

  /** Each of the next calls that `applies` meets one of these faults; the rest go through. */
  function spoil(faults, applies = () => true) {
    tap.interfere = (call, forward) => (applies(call) && faults.length > 0 ? faults.shift()(call, forward) : forward());
  }

  it.each([
    ["a lost answer", [loseAnswer]],
    ["an answer that never comes", [(_, forward) => forward().then(() => new Promise(() => {}))]],
    ["a lost answer, then a transaction still in progress", [loseAnswer, refusal("TransactionInProgressException")]],
    [
      "conflicts with other transactions",
      [cancelled("TransactionConflict", "None"), cancelled("None", "TransactionConflict")],
    ],
    [
      "throttling",
      [
        refusal("ThrottlingException"),
        refusal("ProvisionedThroughputExceededException"),
        cancelled("ThrottlingError", "None"),
      ],
    ],
  ])("a commit succeeds through %s", async (pk, faults) => {
    const items = ["a", "b"].map((sk) => ({ pk, sk, value: "v" }));
    spoil(faults);
    expect(await table.commit(items.map((item) => ({ put: item, if: "absent" })))).toEqual([]);
    expect([faults, await table.getMany(items, { bodies: true })]).toEqual([[], items]);
  });

  it("a commit that cannot succeed is not repeated, and is reported as unavailable", async () => {
    spoil([cancelled("ValidationError")]);
    const failure = asFailure(await failureOf(table.commit([{ put: { pk: "never", sk: "a", value: "v" } }])));
    expect([failure.code, failure.message, tap.calls.length]).toEqual([
      "ERR_UNAVAILABLE",
      "An AWS service failed at dynamodb:TransactWriteItems: TransactionCanceledException",
      1,
    ]);
  });

  it("unprocessed keys are asked for again, and never pass for absent", async () => {
    const items = Array.from({ length: 5 }, (_, n) => ({ pk: "unprocessed", sk: `${n}`, value: "v" }));
    await table.commit(items.map((item) => ({ put: item })));
    const oneKeyOnly = async (call, forward) => {
      const [[name, { Keys, ...rest }]] = Object.entries(JSON.parse(call.body).RequestItems);
      const answer = JSON.parse(
        (await forward(JSON.stringify({ RequestItems: { [name]: { ...rest, Keys: Keys.slice(-1) } } }))).body,
      );
      return {
        status: 200,
        body: JSON.stringify({ ...answer, UnprocessedKeys: { [name]: { ...rest, Keys: Keys.slice(0, -1) } } }),
      };
    };
    spoil([oneKeyOnly, oneKeyOnly, oneKeyOnly]);
    expect(await table.getMany(items, { bodies: false })).toEqual(items);
  });

  it("a large blob survives a slow-down, and the lost answer to its last request", async () => {
    const bytes = randomBytes(17_000_000);
    const faults = [
      async () => ({ status: 503, headers: {}, body: "<Error><Code>SlowDown</Code></Error>" }),
      loseAnswer,
    ];
    spoil(
      faults,
      ({ operation, url }) => url.searchParams.has("uploadId") && operation === (faults.length === 2 ? "PUT" : "POST"),
    );
    await blobs.put("blobs/p/lost", [bytes]);
    expect([faults, sha256(await bytesOf(await blobs.get("blobs/p/lost")))]).toEqual([[], sha256(bytes)]);
  });

  // Without a timeout of their own, these calls would wait for two minutes of silence, long past any API request.
  it("a small write or a read that S3 never answers is tried again", { timeout: 100_000 }, async () => {
    const key = "blobs/p/unanswered";
    tap.interfere = (call, forward) => (isFirstTry(call) ? new Promise(() => {}) : forward());
    await blobs.put(key, [Buffer.from("late")]);
    const [bytes, size, source] = await Promise.all([
      blobs.get(key).then(bytesOf),
      blobs.size(key),
      s3Source({ bucket: settings.THREADSEAL_BUCKET, key }),
    ]);
    expect([String(bytes), size, source.size]).toEqual(["late", 4, 4]);
  });

  it("an upload with a part missing cannot be pinned, and its URLs fix each part's length", async () => {
    const { urls, partSize } = await blobs.uploadPlan("staging/uploads/half", 17_000_000);
    expect(new URL(urls[0]).searchParams.get("X-Amz-SignedHeaders")).toBe("content-length;host");
    await put(urls[0], Buffer.alloc(partSize));
    expect(await blobs.pin("staging/uploads/half")).toBeUndefined();
  });

  it("a bad signature from KMS is never used", async () => {
    const signer = await keys.signer();
    spoil([async () => ({ status: 200, body: JSON.stringify({ Signature: randomBytes(64).toString("base64") }) })]);
    expect((await failureOf(signer.sign(Buffer.from("seal")))).message).toMatch("not plain Ed25519");
  });
});

it.each(["tseal", "maif"])("signs a %s file with one call to KMS, and reads a block of it from S3", async (format) => {
  const signer = await kmsSigner(settings.THREADSEAL_KEY);
  const add = async (encoder) => Promise.all([encoder.addBinary(randomBytes(6_000_000)), encoder.addText("needle")]);
  await blobs.put(`files/${format}`, [await encoded(add, { format, signer })]);
  expect(tap.calls.filter(({ operation }) => operation === "Sign")).toHaveLength(1);
  tap.calls = [];
  const source = await s3Source({
    bucket: settings.THREADSEAL_BUCKET,
    key: `files/${format}`,
    client: createS3Client(),
  });
  const decoder = await openDecoder(source, { trust: [signer.publicKey] });
  expect(await decoder.readText(1)).toBe("needle");
  expect(tap.calls.length).toBeLessThanOrEqual(4);
  expect((await decoder.verify()).verdict).toBe("verified");
});
