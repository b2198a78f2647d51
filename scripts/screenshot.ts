// `npm run screenshot` makes the README's picture of the viewer again.
import { join } from "node:path";
import { connect } from "../clients/sdk/index.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { launchBrowser } from "./browser.ts";
import { recordSample, SAMPLE_PACKAGE } from "./sample-run.ts";
import { withServer } from "./with-server.ts";

await inScratchFolder(async (folder) => {
  process.env.THREADSEAL_OUTBOX = folder;
  const data = join(folder, "store");
  const client = await connect({ data });
  await recordSample(data, client, 1).finally(() => client.close());
  const browser = await launchBrowser();
  await withServer(["dist/cli.cjs", "view", "--data", data], async (url) => {
    const page = await browser.newPage({ viewport: { width: 1200, height: 810 }, deviceScaleFactor: 1.5 });
    await page.goto(`${url}#package=${SAMPLE_PACKAGE}`);
    await page.getByText("Verified.").waitFor();
    await page.getByRole("region", { name: "executions" }).getByRole("link").nth(3).click();
    await page.getByText("get_weather", { exact: true }).last().waitFor();
    await page.mouse.move(0, 0);
    await page.screenshot({ path: "docs/viewer.png" });
  }).finally(() => browser.close());
});
