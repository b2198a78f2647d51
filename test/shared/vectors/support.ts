import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { S3VectorsClient } from "@aws-sdk/client-s3vectors";
import { onTestFinished } from "vitest";
import { syntheticVectors } from "../../../bench/support/synthetic-vectors.ts";
import { Client } from "../../../clients/sdk/client.ts";
import { transportOn } from "../../../clients/sdk/folder-transport.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { clientConfig } from "../../../scripts/emulator/resources.ts";
import { startVectorsStandIn } from "../../../scripts/emulator/s3-vectors.ts";
import { S3VectorsIndex } from "../../../shared/storage/aws/s3-vectors.ts";
import { newStore, scratch } from "../../support/stores.ts";

process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

/** Rows with ids from `v0`, and a source of queries like them. */
export function sample(count, dimensions = 32) {
  const next = syntheticVectors(dimensions, { topics: 20, factors: 12 });
  const rows = Array.from({ length: count }, (_, n) => ({
    id: `v${n}`,
    vector: next(),
    metadata: { n, team: `t${n % 3}`, tags: n % 2 ? ["odd"] : ["even", "pair"] },
  }));
  return { rows, next };
}

/** The true nearest ids, worked out apart from the product. */
export function nearest(rows, query, k, metric = "cosine") {
  const gap = ({ vector }) =>
    metric === "cosine"
      ? -vector.reduce((sum, x, i) => sum + x * query[i], 0) / Math.hypot(...vector)
      : Math.hypot(...vector.map((x, i) => x - query[i]));
  return rows
    .map((row) => [gap(row), row.id])
    .sort(([a], [b]) => a - b)
    .slice(0, k)
    .map(([, id]) => id);
}

export const idsOf = ({ matches }) => matches.map(({ id }) => id);

export function filesUnder(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}

export const filesHolding = (folder, ...needles) =>
  filesUnder(folder).filter((path) => needles.some((needle) => readFileSync(path).includes(needle)));

export const bytesOfVector = (vector) => Buffer.from(Float32Array.from(vector).buffer);

/** A store in a folder that searches as one on AWS does: by `indexOn`, or else by a bounded scan. */
export async function storeSearchingBy(indexOn, scanBytes = Number.POSITIVE_INFINITY) {
  const folder = join(scratch(), "store");
  const vectors = (table) => ({
    jobs: () => import("../../../shared/vectors/jobs.ts"),
    storage: async () => ({ index: indexOn(table), memoryBytes: 2 ** 26, scanBytes }),
  });
  const client = new Client(await transportOn((options) => openFolder(folder, { ...options, vectors })));
  onTestFinished(() => client.close().catch(() => {}));
  return { client, folder, pem: (await client.getKeys()).keys[0].pem };
}

export async function storeOnS3Vectors(scanBytes = undefined) {
  const standIn = await startVectorsStandIn();
  onTestFinished(standIn.close);
  const sdk = new S3VectorsClient(clientConfig(standIn.endpoint));
  const store = await storeSearchingBy((table) => new S3VectorsIndex("bucket", table, sdk), scanBytes);
  const copies = () => [...standIn.indexes.values()].flatMap(({ vectors }) => [...vectors.values()]);
  return { ...store, standIn, copies };
}

export const ENGINES = { usearch: () => newStore(), "S3 Vectors' stand-in": () => storeOnS3Vectors() };

/** A model server on loopback. `reply` gives a status and a JSON body. */
export async function modelServer(reply, create = createServer) {
  const requests = [];
  const server = create(async (incoming, response) => {
    const request = {
      url: incoming.url,
      headers: incoming.headers,
      body: JSON.parse(Buffer.concat(await incoming.toArray())),
    };
    requests.push(request);
    const [status, body] = reply(request, requests.length);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
