// Each kind of table row is edited or dropped in turn, by someone with no key, and every reading command is run.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { verifyContainer } from "../../clients/sdk/index.ts";
import { anchorTo } from "../support/attesters.ts";
import { blocksOf } from "../support/containers.ts";
import { capture, exported, sampleHistory, sha256, step } from "../support/history.ts";
import { asking, chat, workbench } from "../support/runs.ts";
import { copyOf, newStore, sql } from "../support/stores.ts";

const WORD_OF_PROOF = /as recorded|(?<!seal seen yet), sealed|^Verified|^Intact|existed by/m;

async function richStore() {
  const bench = await workbench();
  const [client, source] = [await bench.store(), await newStore()];
  const imported = await sampleHistory(source.client);
  await anchorTo(source.client);
  await source.client.anchors.now();
  const [{ fingerprint }] = await client.trustKeys(source.pem);
  await client.importContainer(await exported(source.client));
  await client.distrustKey(fingerprint);
  await client.eraseArtifact("p", imported.photo.bundleHash, { reason: "asked" });
  const head = await step(client, imported.head.revisionHash, "ours");
  const program = bench.script(asking(chat("approve"), chat("deny")));
  await bench.record(program);
  await Promise.all(Array.from({ length: 130 }, (_, n) => capture(client, n)));
  await client.retention.set({ packageId: "p", keepAtLeast: 1, eraseAfter: 10 ** 9 });
  await client.runs.search("deny").next();
  await client.setHold("p", { held: true, reason: "Case 7" });
  await exported(client);
  const { trust } = await anchorTo(client);
  await client.anchors.now();
  const [first, second] = (await bench.executions()).filter(({ provider }) => provider === "openai");
  const pem = (await client.getKeys()).keys[0].pem;
  await client.close();
  return {
    bench,
    program,
    imported,
    head,
    first,
    second,
    trust,
    keys: [pem],
    folder: join(bench.folder, ".threadseal"),
  };
}

function editsOf({ folder, imported, head, first, second }) {
  const swap = (pk, from, to) => (data) =>
    sql(
      data,
      "UPDATE items SET value = replace(value, ?, ?), body = replace(body, ?, ?) WHERE pk LIKE ? AND (instr(value, ?) OR instr(body, ?))",
      from,
      to,
      from,
      to,
      pk,
      from,
      from,
    );
  const set = (pk, field, json) => (data) =>
    sql(data, "UPDATE items SET value = json_set(value, ?, json(?)) WHERE pk LIKE ?", `$.${field}`, json, pk);
  const all =
    (...edits) =>
    (data) =>
      Math.min(...edits.map((edit) => edit(data)));
  const [{ body }] = sql(folder, "SELECT body FROM items WHERE sk = ?", second.executionId);
  const [real, wanted] = [second, first].map(({ outputArtifacts }) => outputArtifacts[0].bundleHash);
  const forge = (where) =>
    all(swap("execution#%", real, wanted), swap(where, sha256(body), sha256(body.replace(real, wanted))));
  const [earlier, zero] = [imported.head.revisionHash, "0".repeat(64)];
  return {
    store: [set("store", "id", `"${"0".repeat(32)}"`)],
    packages: [set("packages", "createdAt", '"2001"')],
    artifact: [
      swap("artifact#%", "deny", "okay"),
      swap("artifact#%", "ours", "mine"),
      set("artifact#%", "createdAt", '"2001"'),
      set("artifact#%", "localId", '"x"'),
      set("artifact#%", "erased", '{"index":0}'),
    ],
    revision: [
      swap("revision#%", '"step"', '"forged"'),
      set("revision#%", "createdAt", '"2001"'),
      set("revision#%", "index", "1"),
    ],
    execution: [
      swap("execution#%", real, wanted),
      forge("execution#%"),
      forge("%"),
      set("execution#%", "createdAt", '"2001"'),
    ],
    log: [
      all(swap("branch#p", head, earlier), swap("log#p", `"to":"${head}"`, `"to":"${earlier}"`)),
      swap("log#p", '"time":"20', '"time":"19'),
      swap("log#p", '"kind":"distrust"', '"kind":"whatever"'),
      (data) => sql(data, "DELETE FROM items WHERE pk = 'log#p' AND sk > '0000000000000022'"),
      swap("log#", "threadseal", "threadsea1"),
    ],
    seal: [set("seal#%", "publicKey", `"${zero}"`), set("seal#%", "edge", "[]")],
    tree: [(data) => sql(data, "UPDATE items SET value = ? WHERE pk = 'tree#p'", Buffer.alloc(32).toString("base64"))],
    branch: [swap("branch#p", head, earlier), set("branch#p", "index", "0")],
    timeline: [swap("timeline#p", head, earlier)],
    child: [swap("child#%", head, earlier)],
    excerpt: [set("excerpt#p", "digest", `"${zero}"`), set("excerpt#p", "origin", '"other"')],
    source: [set("source#p", "size", "1")],
    applied: [set("applied#p", "size", "1")],
    hold: [set("hold#p", "held", "false")],
    erased: [],
    index: [swap("index#%", "deny", "okay")],
    retention: [set("retention#p", "keepAtLeast", "0")],
    "retention-rules": [],
    distrust: [set("distrust#p", "index", "0")],
    "trusted-keys": [],
    "anchor-settings": [set("anchor-settings", "url", '"http://127.0.0.1:1"')],
    "anchor-state": [set("anchor-state", "at", "0")],
    anchored: [set("anchored#p", "size", "3")],
    attested: [swap("attested#%", "MI", "MJ")],
    "imported-anchor": [set("imported-anchor#p", "index", "3")],
  };
}

/** What each command gave with exit 0 and a word of proof. An export's word is that it verifies. */
async function provenOutputs({ bench, program, imported, head, second, trust, keys }, data) {
  const outputs = {};
  const lines = [
    "show main",
    "show main:state",
    `show ${head}`,
    `show ${second.executionId}`,
    `show ${second.outputArtifacts[0].bundleHash}`,
    "cat main:state",
    "log -p p",
    "log -p p --executions",
    "log -p p --entries",
    "branch",
    "diff main",
    `replay ${second.executionId}`,
    `replay ${imported.execution.executionId}`,
  ];
  for (const args of [...lines.map((line) => line.split(" ")), ["run", "--replay", "p", "--", ...program]]) {
    const { code, stdout, stderr } = await bench.offline("--data", data, ...args);
    if (code === 0 && WORD_OF_PROOF.test(stdout + stderr)) outputs[args.slice(0, 2).join(" ")] = stdout;
  }
  for (const flags of [[], ["--revision", "main"]]) {
    if ((await bench.offline("--data", data, "export", "-p", "p", "-o", "out.tseal", ...flags)).code !== 0) continue;
    const file = readFileSync(join(bench.folder, "out.tseal"));
    const { verdict, history, anchors = [] } = await verifyContainer([file], keys, trust);
    if (verdict === "damaged") return { ...outputs, [`export ${flags} signed a damaged file`]: verdict };
    const records = (await blocksOf(file)).filter(({ metadata }) =>
      /artifact|revision|execution|erased|blob/.test(metadata.part),
    );
    outputs[`export ${flags}`] = [
      sha256(Buffer.concat(records.map(({ data }) => data))),
      history.origins.map(({ trust }) => trust),
    ].join();
    for (const { kind, size, existedBy } of anchors)
      if (existedBy) outputs[`${kind} ${flags}`] = `${size} ${existedBy}`;
  }
  return outputs;
}

it("gives no altered content with exit 0 and a word of proof", async () => {
  const store = await richStore();
  const [edits, sound] = [editsOf(store), await provenOutputs(store, copyOf(store.folder))];
  expect(Object.keys(sound).length).toBe(13);
  const kinds = new Set(
    sql(store.folder, "SELECT pk FROM items WHERE pk NOT LIKE 'job#%'").map(({ pk }) => pk.split("#")[0]),
  );
  expect(Object.keys(edits).sort()).toEqual([...kinds].sort());

  const [altered, unaudited] = [[], []];
  for (const [kind, changes] of Object.entries(edits)) {
    const drop = (data) => sql(data, "DELETE FROM items WHERE pk = ? OR pk LIKE ?", kind, `${kind}#%`);
    for (const [i, change] of [drop, ...changes].entries()) {
      const [data, name] = [copyOf(store.folder), `${kind} ${i === 0 ? "dropped" : `edit ${i}`}`];
      expect(change(data), name).toBeGreaterThan(0);
      if ((await store.bench.offline("--data", data, "audit")).code === 0) unaudited.push(name);
      for (const [command, output] of Object.entries(await provenOutputs(store, data)))
        if (output !== sound[command]) altered.push(`${name}: ${command}`);
    }
  }
  expect(altered).toEqual([]);
  // No seal covers these. They are settings, notes that save work, and anchors, which a reader who needs one asks for.
  const unsealed =
    /^(?:packages edit|applied|index|retention-rules|trusted-keys|anchor-s|attested|imported-anchor dropped)/;
  expect(unaudited.filter((name) => !unsealed.test(name))).toEqual([]);
}, 900_000);
