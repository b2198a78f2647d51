import { serve as startServer } from "../../../functions/local/server.ts";
import { describeFailure } from "../../../shared/ledger/core/failure.ts";
import { locateStore } from "../../sdk/connect.ts";
import { PAGE_HEADERS, viewerPage } from "../../viewer/page.ts";
import { usage } from "../failure.ts";
import { formatJson, note, print } from "../output.ts";
import type { CommonOptions } from "../store.ts";

export async function serve(
  options: CommonOptions & { port: number; host: string; requireToken?: boolean; readOnly?: boolean },
): Promise<void> {
  if (options.url !== undefined) throw usage("serve works on a folder; name it with --data");
  // The shell that starts a server often has THREADSEAL_URL set to that very server.
  delete process.env.THREADSEAL_URL;
  const { data: folder } = locateStore(options) as { data: string };
  const server = await startServer({
    ...options,
    folder,
    page: { headers: PAGE_HEADERS, body: () => viewerPage({ source: "store" }) },
    onFault: (failure) =>
      note(formatJson({ level: "ERROR", time: new Date().toISOString(), ...describeFailure(failure) })),
  });
  const stopped = new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
  print(options.json ? formatJson({ url: server.url, data: folder }) : server.url);
  note(`Serving the store in ${folder}, with the viewer at that address. Press Ctrl+C to stop.`);
  await stopped;
  await server.close();
}
