import { execFile } from "node:child_process";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import type { Browser } from "playwright-core";
import { connect } from "../clients/sdk/index.ts";
import { launchBrowser } from "../scripts/browser.ts";
import { withServer } from "../scripts/with-server.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { recordSteps, STEPS } from "./support/long-run.ts";
import { median, seconds } from "./support/timing.ts";

/** Scrolls the whole list in 240 frames, and gives the time between them. */
const SCROLL = `new Promise((resolve) => {
  const [list, times] = [document.querySelector(".scroller"), []];
  requestAnimationFrame(function frame(time) {
    list.scrollTop += list.scrollHeight / 240;
    if (times.push(time) <= 240) requestAnimationFrame(frame);
    else resolve(times.slice(1).map((each, i) => each - times[i]));
  });
})`;

async function measure(browser: Browser, url: string): Promise<{ rows: number; verdict: number; frames: number[] }> {
  const page = await browser.newPage();
  // Playwright's own waiting looks too seldom to time anything.
  const shown = (selector: string) =>
    page.evaluate(
      `new Promise(function look(resolve) { requestAnimationFrame(document.querySelector("${selector}") ? resolve : () => look(resolve)); })`,
    );
  const rows = await seconds(() => page.goto(url, { waitUntil: "commit" }).then(() => shown(".scroller a")));
  const verdict = rows + (await seconds(() => shown(".verdict.good")));
  const frames = await page.evaluate<number[]>(SCROLL);
  await page.close();
  return { rows, verdict, frames };
}

export function viewer(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const [data, file, page, key] = ["store", "p.tseal", "report.html", "key.pem"].map((name) =>
      join(folder, name),
    ) as [string, string, string, string];
    await recordSteps(data);
    const client = await connect({ data });
    const { size } = await client.exportPackage("p", file).finally(() => client.close());
    const command = (...args: string[]) =>
      promisify(execFile)(process.execPath, ["dist/cli.cjs", ...args, "--data", data]);
    await command("key", "-o", key);
    await command("view", file, "-o", page, "--trust", key);
    const inCommand = await seconds(() => command("verify", file));
    console.log(`  ${STEPS} steps, ${(size / 1e6).toFixed(1)} MB exported; \`verify\` takes ${inCommand.toFixed(1)} s`);
    console.log(
      `  the page is ${Math.round(((await stat(page)).size - (size * 4) / 3) / 1000)} kB before its data (target 600)`,
    );

    const browser = await launchBrowser();
    async function report(name: string, url: string): Promise<void> {
      const rounds = [await measure(browser, url), await measure(browser, url), await measure(browser, url)];
      const frames = rounds.flatMap((round) => round.frames).sort((a, b) => a - b);
      const [rows, verdict] = [median(rounds.map((round) => round.rows)), median(rounds.map((round) => round.verdict))];
      console.log(
        `  ${name}: first screen ${rows.toFixed(2)} s (target 2), verdict ${verdict.toFixed(1)} s; frames while scrolling ${median(frames).toFixed(1)} ms, 99th percentile ${frames[Math.floor(frames.length * 0.99)]?.toFixed(1)} ms (60 Hz is 16.7)`,
      );
    }
    try {
      await report("a report", `${pathToFileURL(page).href}#view=timeline`);
      await withServer(["dist/cli.cjs", "view", "--data", data], (url) =>
        report("a store", `${url}#package=p&view=timeline`),
      );
    } finally {
      await browser.close();
    }
  });
}
