// Writes what this version stores to test/fixtures/format-N/. It refuses a folder that exists: a released one never changes.
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DynamoDBClient, ScanCommand } from "@aws-sdk/client-dynamodb";
import { GetObjectCommand, ListObjectsV2Command, S3Client } from "@aws-sdk/client-s3";
import { createEncoder, generateKey, localSigner } from "../clients/codec/index.ts";
import { type ConnectOptions, connect, recordRun } from "../clients/sdk/index.ts";
import { STORE_FORMAT } from "../shared/ledger/core/layout.ts";
import { formatJson } from "../shared/records/format-json.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { startEmulator } from "./emulator/emulator.ts";
import { clientConfig } from "./emulator/resources.ts";
import { type Rig, startRig } from "./emulator/rig.ts";
import { everythingIn, fillStore, FIXTURE_PACKAGE as packageId } from "./format-fixtures.ts";

const out = `test/fixtures/format-${STORE_FORMAT}`;
const save = (name: string, value: unknown): void => writeFileSync(join(out, name), `${formatJson(value)}\n`);

async function fill(
  name: string,
  store: Pick<ConnectOptions, "data" | "url" | "token">,
  theirs: { path: string; key: string },
): Promise<void> {
  const client = await connect(store);
  const token = await fillStore(client, theirs, async () => {
    const run = await recordRun({
      ...store,
      packageId,
      strict: true,
      fetch: async () => Response.json({ answer: "Bergen" }),
    });
    const messages = Array.from({ length: 9 }, (_, n) => ({ role: "user", content: `Turn ${n}` }));
    await (
      await run.fetch("http://127.0.0.1/v1/chat/completions", {
        method: "POST",
        body: JSON.stringify({ model: "m", messages }),
      })
    ).text();
    await run.step("add", (a: number) => ({ sum: a + 1, by: 1 }))(1);
    await run.close();
  });
  const publicKey = (await client.getKeys()).keys[0]?.publicKey;
  save(`${name}.expected.json`, { publicKey, token, everything: await everythingIn(client) });
  if (store.data) await client.exportPackage(packageId, join(out, "export.tseal"));
  await client.close();
}

async function dump(endpoint: string, { settings }: Rig): Promise<void> {
  const [table, s3] = [new DynamoDBClient(clientConfig(endpoint)), new S3Client(clientConfig(endpoint))];
  const { Items = [] } = await table.send(new ScanCommand({ TableName: settings.THREADSEAL_TABLE }));
  const objectsIn = async (Bucket: string): Promise<Record<string, unknown>> => {
    const { Contents = [] } = await s3.send(new ListObjectsV2Command({ Bucket }));
    const read = async (Key: string) => [
      Key,
      await (await s3.send(new GetObjectCommand({ Bucket, Key }))).Body?.transformToString("base64"),
    ];
    return Object.fromEntries(await Promise.all(Contents.map(({ Key }) => read(String(Key)))));
  };
  const items = Items.map((item) =>
    Object.fromEntries(
      Object.entries(item).map(([name, value]) => [
        name,
        value.B ? { B: Buffer.from(value.B).toString("base64") } : value,
      ]),
    ),
  );
  save("aws.json", {
    items,
    bucket: await objectsIn(settings.THREADSEAL_BUCKET),
    sealBucket: await objectsIn(settings.THREADSEAL_SEAL_BUCKET),
  });
}

mkdirSync(out);
await inScratchFolder(async (folder) => {
  process.env.THREADSEAL_OUTBOX = folder;
  const [other, path, data] = [
    await connect({ data: join(folder, "other") }),
    join(folder, "theirs.tseal"),
    join(folder, "store"),
  ];
  await other.captureBlob(packageId, Buffer.from("from another store"));
  await other.exportPackage(packageId, path);
  const theirs = { path, key: String((await other.getKeys()).keys[0]?.pem) };
  await other.close();

  await fill("store", { data }, theirs);
  cpSync(data, join(out, "store"), {
    recursive: true,
    filter: (name) => !/(?:signing\.pem|-shm|-wal)$|staging/.test(name),
  });

  const { endpoint, stop } = await startEmulator();
  const rig = await startRig(endpoint);
  await fill("aws", { url: rig.url, token: rig.token }, theirs)
    .then(() => dump(endpoint, rig))
    .finally(() => rig.stop().then(stop));
});

const { privateKey, publicKey } = generateKey();
const encoder = createEncoder(join(out, "pack.tseal"), {
  signer: localSigner(privateKey),
  agent: "planner",
  predecessor: "ab".repeat(32),
});
await encoder.addText("Oslo, then Bergen. ".repeat(50), { metadata: { step: 1 } });
await encoder.addEmbeddings([[0.5, -1]], { agent: "embedder" });
await encoder.addStream([Uint8Array.of(0, 255)], { type: "custom" });
await encoder.finalize();
writeFileSync(join(out, "pack.pub"), publicKey);
