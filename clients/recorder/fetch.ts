// A `fetch` that records or replays, for the providers' SDKs.
import { ThreadsealError } from "../../shared/base/errors.ts";
import { isModelCall, providerOf } from "../../shared/calls/routes.ts";
import { jsonIn, MOST_BODY_BYTES, type RawResponse, ResponseCopy } from "../../shared/capture/exchange.ts";
import type { Session } from "./session.ts";

const NO_BODY = [101, 204, 205, 304];

function headersOf(headers: Headers): Record<string, string> {
  const cookies = headers.getSetCookie().join("\n");
  return { ...Object.fromEntries(headers), ...(cookies ? { "set-cookie": cookies } : {}) };
}

export interface FetchHooks {
  /** True inside a step, whose own record stands for whatever it calls. */
  isInsideStep(): boolean;
  /** Holds, for each answer that is still open, what breaks it off. */
  open: Set<() => Promise<void>>;
}

export function recordingFetch(session: Session, live: typeof fetch, { isInsideStep, open }: FetchHooks): typeof fetch {
  return async (input, init) => {
    // The OpenAI client tries a `data:` URL to learn what its fetch can do.
    if (isInsideStep() || !/^https?:/i.test(input instanceof Request ? input.url : String(input)))
      return live(input, init);
    const request = new Request(input, init);
    const { hostname, origin, pathname, search } = new URL(request.url);
    const [hasBody, body] = [request.body !== null, new Uint8Array(await request.arrayBuffer())];
    if (body.length > MOST_BODY_BYTES) throw new ThreadsealError("ERR_TOO_LARGE", "The request is too large to record");
    request.signal.throwIfAborted();
    const { method, headers, signal, redirect } = request;
    const [upstream, message] = [providerOf(hostname, pathname), { headers: headersOf(headers), body }];
    const isTool = upstream === hostname && !isModelCall(method, pathname, () => jsonIn(message));
    const outcome = await session.call({ upstream, method, path: pathname + search, origin, isTool, ...message });
    if ("answer" in outcome) return replayed(outcome.answer, outcome.heldMs, signal);

    const copy = new ResponseCopy();
    let finished: Promise<void> | undefined;
    const finish = (brokenOffBy?: "caller" | "upstream"): Promise<void> => {
      open.delete(breakOff);
      finished ??= outcome.finish(copy.end(brokenOffBy));
      return session.strict && !brokenOffBy ? finished : Promise.resolve(void finished.catch(() => {}));
    };
    const breakOff = () => finish("caller");
    const failed = async (error: unknown): Promise<never> => {
      await finish(signal.aborted ? "caller" : "upstream");
      throw error;
    };
    open.add(breakOff);
    const response = await live(request.url, {
      ...init,
      method,
      headers,
      signal,
      redirect,
      body: hasBody ? body : undefined,
    }).catch(failed);
    // The body has been decoded already.
    const { "content-encoding": _, ...plain } = headersOf(response.headers);
    [copy.status, copy.headers] = [response.status, plain];
    const reader = response.body?.getReader();
    if (!reader) return finish().then(() => response);
    // It reads on whether or not the caller does, since an SDK drops the body of an answer that it will retry.
    const stream = new ReadableStream<Uint8Array>(
      {
        async pull(controller) {
          const { done, value } = await reader.read().catch(failed);
          if (done) return finish().then(() => controller.close());
          copy.add(value);
          controller.enqueue(value);
        },
        cancel: (reason) => breakOff().then(() => reader.cancel(reason)),
      },
      new ByteLengthQueuingStrategy({ highWaterMark: MOST_BODY_BYTES }),
    );
    const { status, statusText, url } = response;
    return Object.defineProperty(new Response(stream, { status, statusText, headers: response.headers }), "url", {
      value: url,
    });
  };
}

/** An answer that broke off does so again: at once if the upstream did it, and otherwise when the caller does. */
async function replayed(
  { status, headers, body, incomplete }: RawResponse,
  heldMs: number,
  signal: AbortSignal,
): Promise<Response> {
  let release = (): void => {};
  const brokenOff = (): Promise<never> =>
    new Promise((_, reject) => {
      const timer = setTimeout(
        () => reject(new TypeError("The recorded answer broke off here")),
        incomplete === "caller" ? heldMs + 5000 : 0,
      );
      release = () => clearTimeout(timer);
      const abort = (): void => {
        release();
        reject(signal.reason);
      };
      if (signal.aborted) abort();
      else signal.addEventListener("abort", abort);
    });
  if (status < 200) return brokenOff();
  const stream = new ReadableStream<Uint8Array>(
    {
      start: (controller) => (body.length > 0 ? controller.enqueue(body) : undefined),
      pull: (controller) => (incomplete ? brokenOff() : controller.close()),
      cancel: () => release(),
    },
    { highWaterMark: 0 },
  );
  return new Response(NO_BODY.includes(status) ? null : stream, { status, headers });
}
