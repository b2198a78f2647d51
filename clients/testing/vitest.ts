// The public surface of `threadseal/vitest`.
import type {} from "vitest";
import type { Plugin } from "vitest/config";
import { shipped } from "../recorder/wire/run-folder.ts";
import { type RecordingOptions, SUITE_VARIABLE } from "./protocol.ts";
import { startSuiteRecorder } from "./suite-recorder.ts";

export type { RecordingOptions };

declare module "vitest" {
  interface TaskMeta {
    /** Records this test, or each test of this `describe`, and replays it after that. */
    threadseal?: boolean | RecordingOptions;
  }
}

/**
 * Gives each test that has `meta.threadseal` a signed recording beside its file.
 *
 * @example
 * export default defineConfig({ plugins: [threadseal({ redact: ["emails"] })] });
 * test("books a trip", { meta: { threadseal: true } }, async () => { … });
 */
export function threadseal(options: RecordingOptions = {}): Plugin {
  return {
    name: "threadseal",
    // A config may be shared with Vite itself.
    apply: () => Boolean(process.env.VITEST),
    config: () => ({ test: { setupFiles: [shipped("vitest-setup.js")] } }),
    async configureVitest({ project, vitest }) {
      const { unused, close, address } = await startSuiteRecorder();
      project.config.env = {
        ...project.config.env,
        [SUITE_VARIABLE]: address,
        THREADSEAL_OPTIONS: JSON.stringify(options),
      };
      vitest.onClose(() => {
        for (const line of unused()) vitest.logger.warn(`threadseal: ${line}`);
        return close();
      });
    },
  };
}
