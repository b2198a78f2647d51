import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { expect, inject, onTestFinished } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { awsEnvironment } from "../../scripts/emulator/emulator.ts";
import { clientConfig } from "../../scripts/emulator/resources.ts";
import { queueEvent, sampleEvent, startRig } from "../../scripts/emulator/rig.ts";
import { builtCommandIn } from "../support/cli.ts";

export const endpoint = inject("endpoint");

/** Points the clients that the product makes for itself in this process at the emulator, or at a tap before it. */
export function aimClientsAt(target) {
  for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
  Object.assign(process.env, awsEnvironment(target));
}
aimClientsAt(endpoint);

export const s3 = new S3Client(clientConfig(endpoint));

export const isFirstTry = ({ headers }) => /attempt=1;/.test(headers["amz-sdk-request"] ?? "");

export async function newRig(overrides = {}) {
  const rig = await startRig(endpoint, overrides);
  const client = await connect({ url: rig.url, token: rig.token });
  onTestFinished(() => Promise.all([client.close(), rig.stop()]));
  return { ...rig, client };
}

/** Puts an object in the inbox, and returns the event that announces it, with the key spelled as given. */
export async function putInInbox({ settings }, Key, Body, spelled = Key) {
  const { VersionId } = await s3.send(
    new PutObjectCommand({ Bucket: settings.THREADSEAL_BUCKET, Key, Body: Buffer.from(Body) }),
  );
  const announced = JSON.parse(sampleEvent("inbox-queue").Records[0].body);
  Object.assign(announced.detail.object, { key: spelled, size: Body.length, "version-id": VersionId });
  return { VersionId, event: queueEvent("inbox-queue", JSON.stringify(announced)) };
}

export const refusal = ({ service }, status, name) =>
  service === "s3"
    ? { status, headers: {}, body: `<Error><Code>${name}</Code></Error>` }
    : { status, body: JSON.stringify({ __type: name, message: name }) };

export async function firstToken({ table }) {
  const created = await builtCommandIn(".cache", awsEnvironment(endpoint))(
    "token",
    "create",
    "--scope",
    "admin",
    "--aws-table",
    table,
  );
  expect(created.code, created.stderr).toBe(0);
  return created.stdout.trim();
}
