// A library that is as large as the rest of the page travels packed. The page's policy lets unpacked code run only as a worker.
import { once } from "../../../../shared/base/async.ts";
import { fromBase85 } from "../../../../shared/base/base85.ts";
import { ThreadsealError } from "../../../../shared/base/errors.ts";
import { MiB } from "../../../../shared/base/limits.ts";
import { decompress } from "../../../../shared/base/platform.ts";

/** `packed` is a bundle in Brotli and base 85, which replies to each `{ id, question }` with `{ id, answer }` or `{ id, refusal }`. */
export function packedWorker<Answer>(packed: string): (question: unknown) => Promise<Answer> {
  const waiting = new Map<number, { resolve(answer: Answer): void; reject(error: Error): void }>();
  let asked = 0;
  const started = once(async () => {
    const script = (await decompress(fromBase85(packed), MiB)) as Uint8Array<ArrayBuffer>;
    const worker = new Worker(URL.createObjectURL(new Blob([script], { type: "text/javascript" })));
    worker.onmessage = ({ data: { id, answer, refusal } }) => {
      if (refusal) waiting.get(id)?.reject(new ThreadsealError("ERR_INVALID_INPUT", refusal));
      else waiting.get(id)?.resolve(answer);
      waiting.delete(id);
    };
    worker.onerror = () => {
      for (const { reject } of waiting.values()) reject(new Error("This browser could not run a part of the page"));
    };
    return worker;
  });
  return async (question) => {
    const worker = await started();
    return new Promise((resolve, reject) => {
      waiting.set(++asked, { resolve, reject });
      worker.postMessage({ id: asked, question });
    });
  };
}
