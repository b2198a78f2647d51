import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { Client } from "../../../clients/sdk/client.ts";
import { transportOn } from "../../../clients/sdk/folder-transport.ts";
import { sync } from "../../../clients/sdk/index.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { ThreadsealError } from "../../../shared/base/errors.ts";
import { entriesOf, exported, sampleHistory, step } from "../../support/history.ts";
import { copyOf, newStore } from "../../support/stores.ts";

/** A client whose storage dies at the nth call, before or after that call takes effect, and stays dead. */
async function dyingStore(path, lastCall, takesEffect) {
  const state = { calls: 0 };
  const transport = await transportOn(async (options) => {
    const folder = await openFolder(path, options);
    for (const [port, names] of [
      [folder.store.table, ["get", "getMany", "query", "commit", "scrub"]],
      [folder.blobs, ["put", "get", "size", "purge", "pin"]],
    ]) {
      for (const name of names) {
        const real = port[name].bind(port);
        port[name] = async (...args) => {
          // Looking at a job changes nothing, and how often that happens depends on timing.
          if (name === "get" && args[0].pk?.startsWith("job#") && state.calls < lastCall) return real(...args);
          const number = ++state.calls;
          if (number < lastCall) return real(...args);
          if (number === lastCall && takesEffect) await real(...args);
          throw new ThreadsealError("ERR_UNAVAILABLE", "The storage died");
        };
      }
    }
    return folder;
  });
  return { client: new Client(transport), state };
}

/** All that a store holds, but for what depends on its clock and its own random ids. */
async function contentOf({ client, folder }) {
  const entries = (await entriesOf(client)).map(({ entry: { time: _, localId: __, ...rest } }) => rest);
  const files = readdirSync(folder, { recursive: true }).filter(
    (name) => /^(?:blobs|records|sources)/.test(name) && statSync(join(folder, name)).isFile(),
  );
  const branches = (await client.listBranches("p")).items.map(({ name, revisionHash }) => [name, revisionHash]);
  return { entries, files: files.sort(), branches, problems: (await client.audit({ packageId: "p" })).problems };
}

async function expectResumable(prepare, run) {
  const prepared = await newStore();
  await prepare(prepared.client);
  await prepared.client.close();
  const undisturbed = await newStore(copyOf(prepared.folder));
  await run(undisturbed.client);
  const expected = await contentOf(undisturbed);
  expect(expected.problems).toEqual([]);
  for (let lastCall = 1; ; lastCall++) {
    for (const takesEffect of [false, true]) {
      const folder = copyOf(prepared.folder);
      const { client, state } = await dyingStore(folder, lastCall, takesEffect);
      await run(client).catch(() => {});
      const finished = state.calls < lastCall;
      await client.close().catch(() => {});
      if (finished) return expect(lastCall).toBeGreaterThan(20);
      const again = await newStore(folder);
      await run(again.client);
      expect(await contentOf(again), `call ${lastCall}`).toEqual(expected);
      await again.client.close();
    }
  }
}

it("ends an import the same, stopped at each storage call in turn and run again", async () => {
  const source = await newStore();
  await step(source.client, (await sampleHistory(source.client)).root.revisionHash, "x".repeat(20_000), "fork");
  const file = await exported(source.client);
  await expectResumable(
    async () => {},
    (client) => client.importContainer(file, { trust: [source.pem] }),
  );
});

it("ends a sync with an increment and an erasure the same, stopped at each storage call in turn and run again", async () => {
  const source = await newStore();
  const { head, photo } = await sampleHistory(source.client);
  const base = await exported(source.client);
  await step(source.client, head.revisionHash, "later");
  await source.client.eraseArtifact("p", photo.bundleHash, { reason: "asked" });
  await expectResumable(
    (client) => client.importContainer(base, { trust: [source.pem] }),
    (client) => sync(source.client, client),
  );
});
