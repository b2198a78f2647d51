// Serves the viewer on loopback. The store's token stays here, and the page gets only what it takes to read.
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { type ApiResult, bodyTooLarge, errorResult, jsonResult } from "../../functions/api/http.ts";
import { matchRoute } from "../../functions/api/router.ts";
import type { RouteName } from "../../functions/routes.ts";
import { type ByteStream, collectUpTo } from "../../shared/base/bytes.ts";
import { systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { KiB } from "../../shared/base/limits.ts";
import { type RangeSource, readAll } from "../../shared/base/range-source.ts";
import { RecentMap } from "../../shared/base/recent-map.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { dataIn } from "../sdk/envelope.ts";
import type { Transport } from "../sdk/transport.ts";
import { PAGE_HEADERS, viewerPage } from "./page.ts";
import type { PageSettings } from "./settings.ts";

/** All that the page calls. An export is how it verifies. */
const ALLOWED: readonly RouteName[] = [
  "listPackages",
  "listExecutions",
  "listRevisions",
  "listBranches",
  "listEntries",
  "listTrustedKeys",
  "getArtifact",
  "locateBlob",
  "resolveName",
  "proveInclusion",
  "startExport",
  "getJob",
];

/** Recorded content must never run as a page of this origin. */
const DOWNLOAD_HEADERS = {
  "content-type": "application/octet-stream",
  "content-disposition": "attachment",
  "x-content-type-options": "nosniff",
};

export interface ViewerServer {
  url: string;
  close(): Promise<void>;
}

export async function serveViewer(
  settings: PageSettings,
  behind: Transport | RangeSource,
  port: number,
): Promise<ViewerServer> {
  // Other users of this machine can reach loopback too, but cannot guess this.
  const base = `/${randomBytes(16).toString("hex")}/`;
  const downloads = new RecentMap<string>(1000);

  async function callStore(store: Transport, request: IncomingMessage, target: string): Promise<ApiResult> {
    const [, path = "", query = ""] = /^([^?]*)\??(.*)$/s.exec(`/${target}`) ?? [];
    const method = String(request.method);
    const { name } = matchRoute(method, path);
    if (!ALLOWED.includes(name) || /\/\.|%2e|\\/i.test(path))
      throw new ThreadsealError("ERR_FORBIDDEN", "The viewer only reads");
    const body =
      method === "POST" ? Buffer.from(await collectUpTo(request, 64 * KiB, bodyTooLarge)).toString() : undefined;
    const answer = await store.request({ method, path, query, headers: { "content-type": "application/json" }, body });
    if (answer.statusCode !== 200 || (name !== "getJob" && name !== "locateBlob"))
      return { ...jsonResult(null), ...answer, headers: jsonResult(null).headers };
    // The page may ask no other host, so what it downloads comes through here.
    const data = dataIn(answer) as Record<string, string>;
    for (const field of ["url", "downloadUrl"].filter((each) => data[each])) {
      const id = randomUUID();
      downloads.set(id, String(data[field]));
      data[field] = `download/${id}`;
    }
    return jsonResult({ ok: true, data });
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const stream = (headers: Record<string, string>, data: ByteStream) =>
      pipeline(data, response.writeHead(200, headers));
    const target = request.url?.startsWith(base) ? request.url.slice(base.length) : undefined;
    if (target === "") return stream(PAGE_HEADERS, viewerPage(settings));
    if ("size" in behind && target === "file") return stream(DOWNLOAD_HEADERS, readAll(behind));
    if ("size" in behind || target === undefined)
      throw new ThreadsealError("ERR_NOT_FOUND", "Open the whole address that `threadseal view` printed");
    const download = downloads.get(target.replace("download/", ""));
    if (download) return stream(DOWNLOAD_HEADERS, behind.download(download));
    const { statusCode, headers, body } = await callStore(behind, request, target);
    response.writeHead(statusCode, headers).end(body);
  }

  const server = createServer((request, response) => {
    answer(request, response).catch((error: unknown) => {
      const { statusCode, headers, body } = errorResult(asFailure(error));
      if (response.headersSent) response.destroy();
      else response.writeHead(statusCode, headers).end(body);
    });
  });
  await once(server.listen(port, "127.0.0.1"), "listening").catch((error: unknown) => {
    throw new ThreadsealError("ERR_UNAVAILABLE", `Cannot listen on port ${port}: ${systemCode(error)}`);
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${base}`,
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
