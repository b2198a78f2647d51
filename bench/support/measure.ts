import { spawn } from "node:child_process";
import { once } from "node:events";

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

export async function seconds(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Runs `work` against a Node program that prints its URL when it is ready. */
export async function withServer<T>(args: string[], work: (url: string) => Promise<T>): Promise<T> {
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "ignore"] });
  const exited = once(child, "exit");
  try {
    const [line] = await Promise.race([
      once(child.stdout, "data"),
      exited.then(() => Promise.reject(new Error(`${args.join(" ")} did not start`))),
    ]);
    return await work(String(line).trim());
  } finally {
    child.kill();
    await exited;
  }
}
