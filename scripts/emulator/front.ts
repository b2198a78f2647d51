import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";

/**
 * Stands before a deployed API, so that a function gets the path that an HTTP API would give it: wholly decoded, and cut
 * at a `?`. The emulator decodes every escape but `%25`, so that one is sent as a bare `%` which it cannot take for another.
 */
export async function startFront(apiUrl: string): Promise<{ url: string; close(): void }> {
  const { hostname: host, port, pathname } = new URL(apiUrl);
  const server = createServer((incoming, response) => {
    const [, sent = "", query = ""] = /^([^?]*)(.*)$/s.exec(String(incoming.url)) ?? [];
    const path = sent
      .replace(/%3F.*/i, "")
      .replace(/%25([\da-f])?/gi, (_, digit?: string) => (digit ? `%%${digit.charCodeAt(0).toString(16)}` : "%"));
    const { method, headers } = incoming;
    const relayed = request({ host, port, method, headers, path: pathname + path + query, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    );
    incoming.pipe(relayed.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
