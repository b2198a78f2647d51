// The bundled functions on the emulator's services, with every AWS call recorded under the name of the function that made it.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import querystring from "node:querystring";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { DeleteMessageCommand, ReceiveMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { gatewayRoutes } from "../../functions/api/gateway-routes.ts";
import type { ApiResult } from "../../functions/api/http.ts";
import { LAMBDA_FUNCTIONS, type LambdaFunction, type Setting } from "../../functions/aws/settings.ts";
import { sleep } from "../../shared/base/async.ts";
import { createToken } from "../../shared/ledger/access/tokens.ts";
import { openStore } from "../../shared/ledger/core/store.ts";
import { DynamoTable } from "../../shared/storage/aws/dynamo-table.ts";
import { withoutAccess } from "../../shared/storage/storage.ts";
import { awsEnvironment } from "./emulator.ts";
import { Instance } from "./instance.ts";
import { clientConfig, createResources } from "./resources.ts";
import { startVectorsStandIn, type VectorsStandIn } from "./s3-vectors.ts";
import { startTap, type Tap } from "./tap.ts";

const LAMBDA_PAYLOAD_BYTES = 6 * 2 ** 20;

export function sampleEvent(name: string) {
  return JSON.parse(readFileSync(`events/${name}.json`, "utf8"));
}

/** A sample queue event, carrying another message. */
export function queueEvent(sample: string, body: string): object {
  return { Records: [{ ...sampleEvent(sample).Records[0], body }] };
}

/** The sample stream event, for commits at these log indexes. */
export function streamEvent(commits: [packageId: string, index: number][]): object {
  const [record] = sampleEvent("table-stream").Records;
  return {
    Records: commits.map(([packageId, index]) => {
      const Keys = { pk: { S: `log#${packageId}` }, sk: { S: String(index).padStart(16, "0") } };
      return {
        ...record,
        dynamodb: { ...record.dynamodb, Keys, ApproximateCreationDateTime: Math.floor(Date.now() / 1000) },
      };
    }),
  };
}

/** The function of the gateway's route, or else that of its default route. */
function ownerOf(method: string, path: string): LambdaFunction {
  const patternOf = (template: string): RegExp =>
    new RegExp(`^${template.replace("{proxy+}", ".+").replace(/\{\w+\}/g, "[^/]+")}$`, "s");
  return gatewayRoutes().find((route) => route.method === method && patternOf(route.path).test(path))?.owner ?? "admin";
}

export interface Rig {
  url: string;
  /** An admin's. */
  token: string;
  settings: Record<Setting, string>;
  tap: Tap;
  /** The time that a job's invocation is told it has, whether it is ended then, and how many were. */
  jobs: { limitMs?: number; kills?: boolean; cutOff: number };
  vectors: VectorsStandIn | undefined;
  /** A function's instance, by number. The gateway uses number 0. */
  instance(name: LambdaFunction, number?: number): Instance;
  /** Takes the messages that are due off a queue. */
  receive(queue: Setting): Promise<string[]>;
  stop(): Promise<void>;
}

/** With a `THREADSEAL_VECTOR_BUCKET` among the overrides, a stand-in answers for S3 Vectors. */
export async function startRig(endpoint: string, overrides: Partial<Record<Setting, string>> = {}): Promise<Rig> {
  const vectors = overrides.THREADSEAL_VECTOR_BUCKET ? await startVectorsStandIn() : undefined;
  const [settings, tap] = [
    { ...(await createResources(endpoint)), ...overrides },
    await startTap(endpoint, LAMBDA_FUNCTIONS, { s3vectors: vectors?.endpoint }),
  ];
  const table = new DynamoTable(settings.THREADSEAL_TABLE, new DynamoDBClient(clientConfig(endpoint)));
  const store = await openStore({
    table,
    blobs: withoutAccess("blobs"),
    keys: withoutAccess("keys"),
    queue: withoutAccess("queue"),
  });
  const sqs = new SQSClient(clientConfig(endpoint));
  const instances = new Map<string, Instance>();

  function instance(name: LambdaFunction, number = 0): Instance {
    const held = instances.get(name + number);
    const found =
      held && !held.isStopped
        ? held
        : new Instance(name, { ...awsEnvironment(String(tap.endpoints[name])), ...settings });
    instances.set(name + number, found);
    return found;
  }

  async function receive(queue: Setting): Promise<string[]> {
    const QueueUrl = settings[queue];
    const { Messages = [] } = await sqs.send(new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10 }));
    for (const { ReceiptHandle } of Messages) await sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }));
    return Messages.map(({ Body }) => String(Body));
  }

  // Does Lambda's part for the two queues of jobs, but a message that fails is not delivered again.
  // It looks only while one is due, to leave the emulator at rest.
  const jobs: Rig["jobs"] = { cutOff: 0 };
  let stopped = false;
  async function deliver(name: "worker" | "eraser", body: string): Promise<void> {
    const [taker, { limitMs, kills }] = [instance(name), jobs];
    const timer = kills ? setTimeout(() => void taker.stop(), limitMs) : undefined;
    await taker.invoke(queueEvent("job-queue", body), limitMs).catch(() => jobs.cutOff++);
    clearTimeout(timer);
  }
  async function deliverJobs(): Promise<void> {
    for (let [seen, lookUntil] = [new WeakSet<object>(), 0]; !stopped; await sleep(20)) {
      const sent = tap.calls.filter(
        (call) => call.operation === "SendMessage" && call.caller !== "sealer" && call.status && !seen.has(call),
      );
      for (const call of sent) {
        seen.add(call);
        const { DelaySeconds = 0 } = JSON.parse(call.body.toString());
        lookUntil = Math.max(lookUntil, DelaySeconds && Date.now() + (DelaySeconds + 2) * 1000);
      }
      if (sent.length === 0 && Date.now() > lookUntil) continue;
      for (const [name, queue] of [
        ["worker", "THREADSEAL_JOB_QUEUE"],
        ["eraser", "THREADSEAL_ERASE_QUEUE"],
      ] as const)
        for (const body of await receive(queue)) await deliver(name, body);
      if (sent.length === 0) await sleep(200);
    }
  }
  const delivering = deliverJobs();

  const gateway = createServer(async (request, response) => {
    const [sentPath = "", rawQueryString = ""] = String(request.url).split("?");
    // An HTTP API decodes the whole path, and cuts it at a question mark that this brings out.
    const [rawPath = ""] = querystring.unescape(sentPath).split("?");
    const { method = "", headers } = request;
    const sample = sampleEvent("api-request");
    const body = Buffer.concat(await request.toArray()).toString();
    const event = {
      ...sample,
      rawPath,
      rawQueryString,
      headers,
      body,
      requestContext: { ...sample.requestContext, http: { method } },
    };
    const fits = (payload: object): boolean => Buffer.byteLength(JSON.stringify(payload)) <= LAMBDA_PAYLOAD_BYTES;
    const result = fits(event) ? await instance(ownerOf(method, rawPath)).invoke<ApiResult>(event) : undefined;
    if (!result || !fits(result)) return response.writeHead(413).end("Over Lambda's limit");
    return response.writeHead(result.statusCode, result.headers).end(result.body);
  });
  await once(gateway.listen(0, "127.0.0.1"), "listening");

  return {
    url: `http://127.0.0.1:${(gateway.address() as AddressInfo).port}`,
    token: (await createToken(store, { name: "rig", scope: "admin" })).token,
    settings,
    tap,
    jobs,
    vectors,
    instance,
    receive,
    async stop() {
      stopped = true;
      await delivering;
      gateway.close().closeAllConnections();
      await Promise.all([...instances.values()].map((each) => each.stop()));
      tap.close();
      vectors?.close();
    },
  };
}
