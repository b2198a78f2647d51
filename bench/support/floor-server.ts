// The floor: the least that any durable Node server must do with a write. It parses the JSON, hashes
// it, appends it to a file, and answers once that is synced. It checks, indexes and signs nothing.
import { hash } from "node:crypto";
import { open } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const journal = await open(String(process.argv[2]), "a");
let lastSync: Promise<void> = Promise.resolve();
let next: { bodies: Buffer[]; synced: Promise<void> } | undefined;

/** Bodies that arrive while one sync runs share the next. */
function append(body: Buffer): Promise<void> {
  if (!next) {
    const bodies: Buffer[] = [];
    lastSync = lastSync.then(async () => {
      next = undefined;
      await journal.writev(bodies);
      await journal.datasync();
    });
    next = { bodies, synced: lastSync };
  }
  next.bodies.push(body);
  return next.synced;
}

const server = createServer((request, response) => {
  const pieces: Buffer[] = [];
  request.on("data", (piece: Buffer) => pieces.push(piece));
  request.on("end", async () => {
    const body = Buffer.concat(pieces);
    const digest = hash("sha256", JSON.stringify(JSON.parse(body.toString())));
    await append(body);
    response.end(`{"ok":true,"data":{"bundleHash":"${digest}","revisionHash":"${digest}"}}`);
  });
});
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
