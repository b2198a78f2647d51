import { Worker } from "node:worker_threads";
import { toError } from "../sdk/envelope.ts";
import type { CallSink, WriterOptions } from "./run-writer.ts";

export interface ThreadCall {
  id: number;
  method: keyof CallSink;
  args: unknown[];
}

/** A `RunWriter` on another thread. The build puts that thread's program beside this one. */
export function threadedSink(options: WriterOptions): CallSink {
  const worker = new Worker(new URL("./writer-thread.js", import.meta.url), { workerData: options });
  const waiting = new Map<number, { resolve(result: never): void; reject(error: unknown): void }>();
  let [calls, crash]: [number, unknown] = [0, undefined];
  worker.on("message", ({ id, result, error }) => {
    if (error) waiting.get(id)?.reject(toError(error));
    else waiting.get(id)?.resolve(result as never);
    waiting.delete(id);
  });
  worker.on("error", (error) => {
    crash = error;
    for (const { reject } of waiting.values()) reject(error);
  });
  const call =
    (method: keyof CallSink) =>
    (...args: unknown[]): Promise<never> =>
      new Promise((resolve, reject) => {
        if (crash) return reject(crash);
        waiting.set(++calls, { resolve, reject });
        worker.postMessage({ id: calls, method, args } satisfies ThreadCall);
      });
  return {
    start: call("start"),
    admit: call("admit"),
    call: call("call"),
    step: call("step"),
    fork: call("fork"),
    close: (ending) => call("close")(ending).finally(() => worker.terminate()),
  };
}
