import { pathToFileURL } from "node:url";
import { Worker } from "node:worker_threads";
import type { LambdaFunction } from "../../functions/aws/settings.ts";

const RUNTIME = `
  const { parentPort, workerData } = require("node:worker_threads");
  const loaded = import(workerData.url);
  parentPort.on("message", async ({ id, event, timeoutMs }) => {
    const end = Date.now() + timeoutMs;
    const context = { awsRequestId: "invocation-" + id, getRemainingTimeInMillis: () => end - Date.now() };
    const outcome = await loaded.then(({ handler }) => handler(event, context)).then((result) => ({ result }), (error) => ({ error: String(error) }));
    parentPort.postMessage({ id, ...outcome });
  });`;

/** One instance of a function: its real bundle, in a thread with its own environment and memory. */
export class Instance {
  /** All that it has written to its log. */
  log = "";
  isStopped = false;
  readonly #worker: Worker;
  readonly #waiting = new Map<number, (outcome: { result?: unknown; error?: string }) => void>();
  readonly #timeoutMs: number;
  invocations = 0;

  constructor(name: LambdaFunction, env: Record<string, string>) {
    this.#timeoutMs = name === "worker" || name === "eraser" ? 900_000 : 60_000;
    const workerData = { url: pathToFileURL(`dist/lambda/${name}/index.mjs`).href };
    this.#worker = new Worker(RUNTIME, { eval: true, workerData, env, execArgv: [], stdout: true, stderr: true });
    this.#worker.on("message", ({ id, ...outcome }) => this.#waiting.get(id)?.(outcome));
    for (const stream of [this.#worker.stdout, this.#worker.stderr]) {
      stream.on("data", (text) => {
        this.log += text;
      });
    }
  }

  invoke<Result>(event: object, timeoutMs = this.#timeoutMs): Promise<Result> {
    const id = this.invocations++;
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, ({ result, error }) => (error ? reject(new Error(error)) : resolve(result as Result)));
      this.#worker.postMessage({ id, event, timeoutMs });
    });
  }

  /** As Lambda does when time is up, it gives the invocations under way no chance to finish. */
  async stop(): Promise<void> {
    this.isStopped = true;
    await this.#worker.terminate();
    for (const settle of this.#waiting.values()) settle({ error: "The instance was stopped" });
  }
}
