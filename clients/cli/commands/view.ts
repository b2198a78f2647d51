import { spawn } from "node:child_process";
import { once } from "node:events";
import { basename } from "node:path";
import { ThreadsealError } from "../../../shared/base/errors.ts";
import { MiB } from "../../../shared/base/limits.ts";
import { type RangeSource, readAll } from "../../../shared/base/range-source.ts";
import { parsePart } from "../../../shared/codec/container/frames.ts";
import { Decoder } from "../../../shared/codec/decoder.ts";
import { recognize } from "../../../shared/codec/formats.ts";
import { manifestPart } from "../../../shared/codec/history/parts.ts";
import { locateStore, openTransport } from "../../sdk/connect.ts";
import { saveFile } from "../../sdk/content.ts";
import type { Transport } from "../../sdk/transport.ts";
import { MOST_REPORT_BYTES, viewerPage } from "../../viewer/page.ts";
import { serveViewer } from "../../viewer/server.ts";
import type { PageSettings } from "../../viewer/settings.ts";
import { usage } from "../failure.ts";
import type { AnchorOptions } from "../files.ts";
import { readAnchorTrust, readKeyFiles } from "../files.ts";
import { storesKeys, type TrustOptions, withInput } from "../input-file.ts";
import { formatJson, note, print, report } from "../output.ts";
import { withStore } from "../store.ts";

interface ViewOptions extends TrustOptions, AnchorOptions {
  output?: string;
  port: number;
  open: boolean;
}

export async function view(path: string | undefined, options: ViewOptions): Promise<void> {
  const [keys, anchors] = [await readKeyFiles(options.trust), await readAnchorTrust(options)];
  const { output } = options;
  if (output !== undefined && (options.tsaRoot || options.witness))
    throw usage("A report's reader pastes their own root or witness key; leave out --tsa-root and --witness");
  if (path === undefined) {
    if (output !== undefined) throw usage("A report is made of a file; run `threadseal export` first");
    // A wrong folder, URL or token is told here, where it can be mended.
    await withStore(options, (client) => client.listPackages({ limit: 1 }));
    const store = await openTransport(locateStore(options));
    return show({ source: "store", keys, anchors }, store, options).finally(() => store.close());
  }
  await withInput(path, options, async (file) => {
    if ((await recognize(file)).format === "shadow-zip")
      throw usage("A zip cannot be viewed; import it, and view the store");
    const fileName = basename(path);
    if (output === undefined) {
      const packageId = await packageIn(file);
      return show(
        { source: "file", fileName, anchors, keys: [...keys, ...(await storesKeys(packageId, options))] },
        file,
        options,
      );
    }
    // A report goes to others, whose trust the store's keys do not speak for.
    await writeReport(output, file, { fileName, keys });
    report(options, { path: output }, () => `Wrote ${output}, which opens offline and holds all of ${fileName}`);
    if (keys.length === 0)
      note(
        "Its reader will be told that the signer is unknown. If the file is your own, `threadseal key -o key.pem` and --trust key.pem put your key in the page.",
      );
  });
}

/** Only to choose keys by. Checking the file is the page's part. */
async function packageIn(file: RangeSource): Promise<string | undefined> {
  try {
    const decoder = new Decoder(await recognize(file));
    return (await decoder.info()).kind === "export"
      ? parsePart(manifestPart, await decoder.read(0), "It").packageId
      : undefined;
  } catch {
    return undefined;
  }
}

export function writeReport(path: string, file: RangeSource, settings: Omit<PageSettings, "source">): Promise<void> {
  if (file.size > MOST_REPORT_BYTES)
    throw new ThreadsealError(
      "ERR_TOO_LARGE",
      `A report holds at most ${MOST_REPORT_BYTES / MiB} MiB; leave out -o, or export one revision`,
    );
  return saveFile(path, viewerPage({ ...settings, source: "report" }, readAll(file)));
}

async function show(settings: PageSettings, behind: Transport | RangeSource, options: ViewOptions): Promise<void> {
  const { url, close } = await serveViewer(settings, behind, options.port);
  const stopped = Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")]);
  print(options.json ? formatJson({ url }) : url);
  note("Press Ctrl+C to stop.");
  if (options.open && process.stdout.isTTY) {
    const opener = { darwin: "open", win32: "explorer" }[String(process.platform)] ?? "xdg-open";
    // Without a desktop there is no opener, and the printed address serves.
    spawn(opener, [url], { stdio: "ignore", detached: true })
      .on("error", () => {})
      .unref();
  }
  await stopped;
  await close();
}
