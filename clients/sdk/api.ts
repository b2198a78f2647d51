import { checkBodySize, fitsLambda, UPLOADED_BODY_HEADER } from "../../functions/api/http.ts";
import type { RouteOutput } from "../../functions/route-outputs.ts";
import { API_PREFIX, type Route, type RouteInput, type RouteName, routes } from "../../functions/routes.ts";
import { backOff, sleep } from "../../shared/base/async.ts";
import { defined, hasCode, ThreadsealError } from "../../shared/base/errors.ts";
import type { Progress } from "../../shared/ledger/core/progress.ts";
import type { Job } from "../../shared/ledger/jobs/results.ts";
import { canonicalJson } from "../../shared/records/json.ts";
import { type Content, openContent } from "./content.ts";
import { dataIn, toError } from "./envelope.ts";
import type { Transport } from "./transport.ts";

/** Longer than another job's turn, for which this one may have to wait. */
const SILENT_MINUTES = 20;

export interface ProgressOptions {
  onProgress?: (progress: Progress) => void;
}

/** Calls routes by name, and does the steps that several calls share: uploading, and waiting for a job. */
export class Api {
  readonly transport: Transport;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  async call<Name extends RouteName>(
    name: Name,
    input: RouteInput<Name>,
    givenKey?: string,
  ): Promise<RouteOutput<Name>> {
    const { method, path: template, largeBody, idempotent }: Route = routes[name];
    // An answer may be lost after the write went through, and the key makes the retry the same write.
    const idempotencyKey = givenKey ?? (idempotent && this.transport.retries ? crypto.randomUUID() : undefined);
    const fields: Record<string, unknown> = { ...input };
    const path = template.replace(/\{(\w+)\}/g, (_, key: string) => {
      const value = fields[key];
      fields[key] = undefined;
      // An empty or dotted segment would reach another route.
      if (typeof value !== "string" || /^\.*$/.test(value))
        throw new ThreadsealError("ERR_INVALID_INPUT", `${key} is required`);
      return encode(key, value);
    });
    const headers: Record<string, string> = method === "POST" ? { "content-type": "application/json" } : {};
    if (idempotencyKey !== undefined) {
      if (!/^[ -~]+$/.test(idempotencyKey))
        throw new ThreadsealError("ERR_INVALID_INPUT", "idempotencyKey must be printable ASCII");
      headers["idempotency-key"] = idempotencyKey;
    }
    const inQuery = method === "GET" ? Object.entries(fields).filter(([, value]) => value != null) : [];
    const query = inQuery.map(([key, value]) => `${key}=${encode(key, String(value))}`).join("&");
    let body = method === "POST" ? canonicalJson(fields) : undefined;
    checkBodySize(Buffer.byteLength(body ?? ""));
    if (body && largeBody && this.transport.remote && !fitsLambda(body)) {
      headers[UPLOADED_BODY_HEADER] = await this.upload(Buffer.from(body), {});
      body = undefined;
    }
    const send = async () =>
      dataIn(await this.transport.request({ method, path: API_PREFIX + path, query, headers, body }));
    // A second token would be valid and unknown.
    return (await (name === "createToken" ? send() : this.#retrying(send))) as RouteOutput<Name>;
  }

  async #retrying<T>(attempt: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        // One that names a job says that the work goes on.
        const isPassing = hasCode(error, "ERR_UNAVAILABLE") && !error.details?.jobId;
        if (!isPassing || failures >= (this.transport.retries ?? 0)) throw error;
        await backOff(failures, 200, 5000);
      }
    }
  }

  /** Returns the upload's id. */
  async upload(content: Content, { onProgress }: ProgressOptions): Promise<string> {
    const { size, read } = await openContent(content);
    let { uploadId, partSize, urls } = await this.call("startUpload", { size });
    async function* part(start: number, end: number): AsyncGenerator<Uint8Array> {
      let done = start;
      for await (const piece of read(start, end)) {
        yield piece;
        done += piece.length;
        onProgress?.({ phase: "Sending", done, total: size, unit: "bytes" });
      }
    }
    for (const i of urls.keys()) {
      const [start, end] = [i * partSize, Math.min(size, (i + 1) * partSize)];
      for (let failures = 0; ; failures++) {
        try {
          await this.transport.upload(defined(urls[i]), part(start, end), end - start);
          break;
        } catch (error) {
          await this.#pauseTransfer(error, failures);
          // An older store cannot renew them, and they may be good still.
          urls = (await this.call("renewUpload", { uploadId, size }).catch(() => ({ urls }))).urls;
        }
      }
    }
    return uploadId;
  }

  /** A download that breaks off goes on from where it was, at the URL that `locate` then gives. */
  async *download(url: string, locate: () => Promise<string>): AsyncGenerator<Uint8Array> {
    for (let [place, received, failures] = [url, 0, 0]; ; place = await locate()) {
      try {
        for await (const piece of this.transport.download(place, received)) {
          [received, failures] = [received + piece.length, 0];
          yield piece;
        }
        return;
      } catch (error) {
        await this.#pauseTransfer(error, failures++);
      }
    }
  }

  /** Throws unless a transfer may be tried again. One whose URL has expired is refused as forbidden. */
  async #pauseTransfer(error: unknown, failures: number): Promise<void> {
    if (!hasCode(error, "ERR_UNAVAILABLE", "ERR_FORBIDDEN") || failures >= (this.transport.retries ?? 0)) throw error;
    await backOff(failures, 200, 5000);
  }

  /** Waits for a job, and throws its error if it fails. */
  async finish<Result>(started: Job, { onProgress }: ProgressOptions): Promise<Job & { result: Result }> {
    let job = started;
    let lastSign = { text: "", at: 0 };
    for (const start = performance.now(); job.state !== "succeeded"; ) {
      if (job.state === "failed") throw toError(job.error ?? {});
      const [text, { jobId, state }] = [JSON.stringify([job.state, job.updatedAt, job.progress]), job];
      if (text !== lastSign.text) lastSign = { text, at: Date.now() };
      if (Date.now() - lastSign.at > SILENT_MINUTES * 60_000) {
        const message = `The job ${jobId} has been ${state} with no sign of life for ${SILENT_MINUTES} minutes. It may yet finish; \`threadseal doctor\` tries the store's parts`;
        throw new ThreadsealError("ERR_UNAVAILABLE", message, { details: { jobId } });
      }
      if (job.progress) onProgress?.(job.progress);
      // The wait grows with the time taken, so that a short job is not made much longer by it.
      const { pollMs } = this.transport;
      await sleep(Math.min(pollMs, Math.max(pollMs / 10, (performance.now() - start) / 40)));
      job = await this.call("getJob", { jobId: job.jobId });
    }
    return job as Job & { result: Result };
  }
}

function encode(field: string, value: string): string {
  try {
    // As strict as an AWS signature's canonical form, so that what is sent is what was signed.
    return encodeURIComponent(value).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
  } catch {
    throw new ThreadsealError("ERR_INVALID_INPUT", `${field} must not hold lone surrogates`);
  }
}
