import { startSuiteRecorder } from "../../testing/suite-recorder.ts";
import { print } from "../output.ts";

/** Prints its address, and lasts until standard input ends, which it does however the test runner ends. */
export async function suite(): Promise<void> {
  const recorder = await startSuiteRecorder();
  // The runner gets the same Ctrl+C, and may still have a test to end.
  process.on("SIGINT", () => {});
  print(recorder.address);
  await process.stdin.toArray();
  await recorder.close();
}
