// Runs the command line's own verifier, on another thread so that the page stays usable.
import { counted } from "../../../../shared/base/bytes.ts";
import { messageOf } from "../../../../shared/base/errors.ts";
import { blobSource } from "../../../../shared/base/range-source.ts";
import { type Fault, faultsIn } from "../../../../shared/codec/container/file.ts";
import { FORMATS, recognize } from "../../../../shared/codec/formats.ts";
import type { CheckedFile } from "../../../../shared/codec/history/read-history.ts";

/** Trust is judged afterwards, since the keys can change. */
export type Check =
  | { state: "checking"; share?: number }
  | { state: "intact"; file: CheckedFile }
  | { state: "damaged"; faults: Fault[] }
  | { state: "unreadable"; message: string };

let scriptUrl = "";

export function keepScriptForChecks(script: string): void {
  scriptUrl = URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
}

/** Reports progress, then the result. Returns what stops it. */
export function startCheck(file: Blob, report: (check: Check) => void): () => void {
  const worker = new Worker(scriptUrl);
  worker.onmessage = ({ data }: MessageEvent<Check>) => {
    if (data.state !== "checking") worker.terminate();
    report(data);
  };
  worker.onerror = () => report({ state: "unreadable", message: "This browser could not run the verifier" });
  worker.postMessage(file);
  return () => worker.terminate();
}

export function answerChecks(): void {
  const report = (check: Check): void => self.postMessage(check);
  self.onmessage = async ({ data }: MessageEvent<Blob>) => {
    const whole = blobSource(data);
    let reported = performance.now();
    const progress = (done: number): void => {
      if (performance.now() - reported < 200) return;
      reported = performance.now();
      report({ state: "checking", share: done / whole.size });
    };
    const read = (start: number, end: number) => counted(whole.read(start, end), (done) => progress(start + done));
    await recognize({ size: whole.size, read })
      .then(({ format, source }) => FORMATS[format].check(source))
      .then(
        (file) => report({ state: "intact", file }),
        (error: unknown) => report({ state: "damaged", faults: faultsIn(error) }),
      )
      .catch((error: unknown) => report({ state: "unreadable", message: messageOf(error) }));
  };
}
