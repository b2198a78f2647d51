import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { openFolder } from "../../functions/local/folder-store.ts";
import { bytesOf } from "../support/history.ts";
import { newServer, newStore, scratch } from "../support/stores.ts";

function drop(folder, path, content) {
  mkdirSync(dirname(join(folder, "inbox", path)), { recursive: true });
  writeFileSync(join(folder, "inbox", path), content);
}

it("captures a file that is dropped in a running server's inbox, under its real name", async () => {
  const { client, folder } = await newServer();
  drop(folder, "team%2Fa/deep/run 1+2%é.png", "dropped");
  const { revisionHash } = await vi.waitFor(() => client.getBranch("team/a", "inbox"), {
    timeout: 30_000,
    interval: 200,
  });
  const [{ role, bundleHash }] = (await client.getRevision(revisionHash)).artifacts;
  expect([role, String(await bytesOf(client.readBlob("team/a", bundleHash)))]).toEqual([
    "deep/run 1+2%é.png",
    "dropped",
  ]);
  expect((await client.getArtifact("team/a", bundleHash)).artifactBundle.payload.mediaType).toBe("image/png");
});

it("waits for a file to rest, takes each version once across processes, and leaves reasons", async () => {
  const folder = scratch();
  const [first, second] = [await openFolder(folder), await openFolder(folder)];
  onTestFinished(() => Promise.all([first.close(), second.close()]));
  const { client } = await newStore(folder);
  const count = async () => (await client.listRevisions("p")).items.length;
  const look = () => Promise.all([first.checkInbox(), second.checkInbox()]);
  for (const path of ["p/.hidden", "p/video.part", "loose.txt"]) drop(folder, path, "x");
  for (const content of ["gro", "growing"]) {
    drop(folder, "p/a.txt", content);
    await look();
  }
  expect(await count()).toBe(0);
  for (let n = 0; n < 3; n++) await look();
  expect(await count()).toBe(1);
  drop(folder, "p/a.txt", "a second version");
  for (let n = 0; n < 2; n++) await look();
  expect([await count(), (await client.audit()).intact]).toEqual([2, true]);
  expect(readFileSync(join(folder, "inbox-refused/loose.txt.txt"), "utf8")).toContain(
    "the path must be inbox/<percent-encoded package>/<name>",
  );
});
