// `npm run screenshot` makes the README's picture of the viewer again.
import { join } from "node:path";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { launchBrowser } from "./browser.ts";
import { recordTeam, SAMPLE_PACKAGE } from "./sample-run.ts";
import { withServer } from "./with-server.ts";

await inScratchFolder(async (folder) => {
  process.env.THREADSEAL_OUTBOX = folder;
  const data = join(folder, "store");
  await recordTeam(data, 1);
  const browser = await launchBrowser();
  await withServer(["dist/cli.cjs", "view", "--data", data], async (url) => {
    const page = await browser.newPage({ viewport: { width: 1200, height: 720 }, deviceScaleFactor: 1.5 });
    await page.goto(`${url}#package=${SAMPLE_PACKAGE}`);
    await page.getByText("Verified.").waitFor();
    await page.locator(".runs a").click();
    await page.locator(".heading", { hasText: "You book hotels" }).click();
    await page.locator(".detail").getByText("the hotel service is down").waitFor();
    await page.mouse.move(0, 0);
    await page.screenshot({ path: "docs/viewer.png" });
  }).finally(() => browser.close());
});
