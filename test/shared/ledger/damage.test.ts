// Someone edits the database or the files directly.
import { cpSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { verifyContainer } from "../../../clients/sdk/index.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { signSeal } from "../../../shared/proof/seal.ts";
import { newSigner, signerOf } from "../../support/containers.ts";
import { bytesOf, capture, exported, failureOf, sampleHistory, sha256 } from "../../support/history.ts";
import { newServer, newStore, scratch, sql } from "../../support/stores.ts";

async function sealedHistory() {
  const store = await newStore();
  const history = await sampleHistory(store.client);
  await store.client.seal("p");
  expect(await store.client.audit()).toMatchObject({
    intact: true,
    unsealed: 0,
    checked: { entries: 7, records: 6, blobs: 1, seals: 1 },
  });
  return { ...store, ...history };
}

const replace = (column, pk, from, to) => (store) =>
  sql(
    store.folder,
    `UPDATE items SET ${column} = replace(${column}, ?, ?) WHERE pk LIKE ? AND instr(${column}, ?)`,
    from,
    to,
    `${pk}%`,
    from,
  );
const remove =
  (pk, sk = () => "") =>
  (store) =>
    sql(store.folder, "DELETE FROM items WHERE pk LIKE ? AND sk LIKE ?", `${pk}%`, `${sk(store)}%`);
const blobPath = ({ folder }) => join(folder, "blobs", sha256("p"), sha256("PNG bytes"));
const problemsIn = async (client, options) =>
  (await client.audit(options)).problems.map(({ message }) => message).join("\n");

/** Rewrites the execution's model, and every digest that would give it away but the seal's. */
function forgeExecution(store) {
  const [{ body }] = sql(store.folder, "SELECT body FROM items WHERE pk LIKE 'execution#%'");
  replace("body", "execution", "m-1", "m-2")(store);
  return replace("value", "", sha256(body), sha256(body.replace("m-1", "m-2")))(store);
}

describe("damage to what an execution rests on", () => {
  it.each([
    [
      "an edited input",
      replace("body", "artifact", "Where to?", "Where not?"),
      /artifact \w+ \(entry 0\) does not match the digest/,
    ],
    [
      "an edited output",
      replace("body", "artifact", "Oslo", "Rome"),
      /artifact \w+ \(entry 3\) does not match the digest/,
    ],
    [
      "an edited revision",
      replace("body", "revision", '"root"', '"soot"'),
      /revision \w+ \(entry 2\) does not match the digest/,
    ],
    [
      "an edited model",
      replace("body", "execution", "m-1", "m-2"),
      /execution \S+ \(entry 5\) does not match the digest/,
    ],
    [
      "an edited time of arrival",
      replace("value", "execution", '"createdAt":"2', '"createdAt":"1'),
      /has another createdAt/,
    ],
    ["an edited artifact id", replace("value", "artifact", '"localId":"', '"localId":"0'), /has another id/],
    ["a ruined item", replace("value", "artifact", "{", ""), /is malformed/],
    [
      "a deleted artifact",
      remove("artifact", ({ output }) => output.bundleHash),
      /artifact \w+ \(entry 3\) is missing/,
    ],
    ["a deleted revision", remove("revision", ({ root }) => root.revisionHash), /revision \w+ \(entry 2\) is missing/],
    ["an edited blob", (store) => writeFileSync(blobPath(store), "PNG bites") ?? 1, /has bytes that do not match/],
    ["a deleted blob", (store) => rmSync(blobPath(store)) ?? 1, /has lost its bytes/],
    ["an edited entry", replace("value", "log", '"local"', '"other"'), /Entries 0 to 6 do not match seal 0/],
    ["a record and its entry edited to match", forgeExecution, /Entries 0 to 6 do not match seal 0/],
    ["a deleted entry", remove("log", () => "0000000000000001"), /Entries 1 to 1 are missing from the log/],
    ["a cut log", remove("log", () => "0000000000000003"), /The log has 3 entries, but seal 0 covers 7/],
    ["an edited seal", replace("value", "seal", "\\n7\\n", "\\n6\\n"), /Seal 0 of "p" does not match its signature/],
    [
      "edited tree hashes",
      replace("value", "seal", '"edge":["', '"edge":["AAAA'),
      /does not match its stored tree hashes/,
    ],
    [
      "a forgery with the seal deleted",
      (store) => forgeExecution(store) && remove("seal")(store),
      /the table was rolled back/,
    ],
  ])("%s fails audit, replay and export", async (_, damage, problem) => {
    const store = await sealedHistory();
    expect(damage(store)).toBeGreaterThan(0);
    expect(await problemsIn(store.client)).toMatch(problem);
    const { code, details } = await failureOf(store.client.replayExecution(store.execution.executionId));
    expect(code === "ERR_STORE_DAMAGED" || details.differences.every(({ change }) => change === "damaged")).toBe(true);
    expect((await failureOf(exported(store.client))).code).toBe("ERR_STORE_DAMAGED");
  });
});

describe("other damage", () => {
  const forgeArtifact = (index) => (store) =>
    sql(
      store.folder,
      "INSERT INTO items VALUES ('artifact#00', ?, ?, NULL, '{}')",
      `${"0".repeat(64)}#p`,
      JSON.stringify({ packageId: "p", index }),
    );

  it.each([
    ["a deleted execution", remove("execution"), /execution \S+ \(entry 5\) is missing/],
    [
      "a moved branch",
      (store) => replace("value", "branch", store.head.revisionHash, store.root.revisionHash)(store),
      /"main" is not where the log last moved it/,
    ],
    ["a deleted branch", remove("branch"), /"main" is missing/],
    ["a revision hidden from a list", remove("child"), /is missing from a list/],
    ["a record slipped in under an old entry", forgeArtifact(0), /artifact 0{64} is stored but not in the log/],
    ["a record slipped in past the log", forgeArtifact(99), /artifact 0{64} is stored but not in the log/],
    [
      "a package deleted whole",
      ({ folder }) => sql(folder, "DELETE FROM items WHERE pk <> 'store'"),
      /was sealed, but the table no longer lists it/,
    ],
  ])("%s fails audit", async (_, damage, problem) => {
    const store = await sealedHistory();
    expect(damage(store)).toBeGreaterThan(0);
    expect(await problemsIn(store.client)).toMatch(problem);
  });

  it("is never handed out as content, nor written over", async () => {
    const store = await sealedHistory();
    const { client, input, photo } = store;
    replace("body", "artifact", "Where to?", "Where not?")(store);
    writeFileSync(blobPath(store), "PNG bites");
    expect([
      await client.verifyArtifact("p", input.bundleHash),
      await client.verifyArtifact("p", photo.bundleHash),
    ]).toEqual([false, false]);
    expect((await failureOf(client.getArtifact("p", input.bundleHash))).code).toBe("ERR_STORE_DAMAGED");
    expect((await failureOf(bytesOf(client.readBlob("p", photo.bundleHash)))).code).toBe("ERR_STORE_DAMAGED");
    expect((await failureOf(capture(client, { question: "Where to?" }))).code).toBe("E_ARTIFACT_CONFLICT");
  });

  it("to a stored tree hash fails audit and the proofs that use it", async () => {
    const { client, folder } = await newStore();
    await Promise.all(Array.from({ length: 130 }, (_, n) => capture(client, n)));
    await client.seal("p");
    sql(
      folder,
      "UPDATE items SET value = ? WHERE pk = 'tree#p' AND sk = '0000000000000064#6'",
      Buffer.alloc(32).toString("base64"),
    );
    expect(await problemsIn(client)).toBe("The stored tree hash of entries 64 to 127 is wrong or missing");
    expect((await failureOf(client.proveInclusion("p", 0))).code).toBe("ERR_STORE_DAMAGED");
  });

  it("by someone with the table, the files and the key shows against an earlier export", async () => {
    const { client, folder } = await newStore();
    await capture(client, "agreed");
    await client.close();
    const copy = join(scratch(), "copy");
    cpSync(folder, copy, { recursive: true });
    const [honest, rewritten] = [(await newStore(folder)).client, (await newStore(copy)).client];
    await capture(honest, "what happened");
    const against = [await honest.seal("p")];
    expect(await problemsIn(rewritten, { against })).toMatch("does not hold the history under the earlier seal");
    await capture(rewritten, "what they wish had happened");
    expect([await problemsIn(rewritten), await problemsIn(honest, { against })]).toEqual(["", ""]);
    expect(await problemsIn(rewritten, { against })).toMatch("contradicts the earlier seal");
  });
});

describe("replay", () => {
  it("names the field that differs", async () => {
    const { client, execution, input, output } = await sealedHistory();
    const differ = async (run) => {
      const { code, details } = await failureOf(client.replayExecution(execution.executionId, run));
      return [code, ...details.differences.map(({ path, before, after }) => `${path} ${before} ${after}`)];
    };
    const other = await capture(client, { city: "Rome" }, "p", "answer");
    const unstored = "0".repeat(64);
    expect(await differ({ parameters: { temperature: 1 } })).toEqual([
      "ERR_EXECUTION_NON_DETERMINISTIC",
      "parameters.temperature 0 1",
    ]);
    expect((await differ({ inputArtifacts: [input] }))[1]).toMatch(/^inputArtifacts.photo \w{64} undefined$/);
    expect(await differ({ outputArtifacts: [other] })).toEqual([
      "ERR_EXECUTION_REPLAY_MISMATCH",
      "outputArtifacts.answer.payload.city Oslo Rome",
    ]);
    expect(await differ({ status: "failure", outputArtifacts: [{ ...other, bundleHash: unstored }] })).toEqual([
      "ERR_EXECUTION_REPLAY_MISMATCH",
      "status success failure",
      `outputArtifacts.answer ${output.bundleHash} ${unstored}`,
    ]);
  });

  it("names the role whose stored content changed, sealed or not", async () => {
    const store = await newStore();
    const { execution } = await sampleHistory(store.client);
    expect((await store.client.replayExecution(execution.executionId)).sealed).toBe(false);
    replace("body", "artifact", "Where to?", "Where not?")(store);
    expect(await failureOf(store.client.replayExecution(execution.executionId))).toMatchObject({
      code: "ERR_EXECUTION_NON_DETERMINISTIC",
      details: { differences: [{ path: "inputArtifacts.input", change: "damaged" }] },
    });
  });
});

describe("sealing", () => {
  const resign = (signerFor, originFor) => async (store, item) => {
    const { origin, size, rootHash } = await store.client.getSeal("p");
    const { note, publicKey } = await signSeal(
      originFor(origin),
      size,
      Buffer.from(rootHash, "hex"),
      signerFor(store.folder),
    );
    return { ...item, note, publicKey };
  };
  it.each([
    ["under another key", resign(() => newSigner(), String), "is not under one of this store's keys"],
    ["of another package", resign(signerOf, (origin) => `${origin}2`), "does not match its signature"],
    [
      "with other tree hashes",
      (_, item) => ({ ...item, edge: item.edge.toReversed() }),
      "does not match its stored tree hashes",
    ],
    [
      "with its root for tree hashes",
      (_, item) => ({ ...item, edge: [item.note.split("\n")[2]] }),
      "does not match its stored tree hashes",
    ],
  ])("builds on no seal %s", async (_, forge, cause) => {
    const store = await sealedHistory();
    const [{ value }] = sql(store.folder, "SELECT value FROM items WHERE pk = 'seal#p'");
    sql(
      store.folder,
      "UPDATE items SET value = ? WHERE pk = 'seal#p'",
      JSON.stringify(await forge(store, JSON.parse(value))),
    );
    await capture(store.client, "later");
    expect((await failureOf(store.client.seal("p"))).message).toMatch(cause);
    expect(sql(store.folder, "SELECT sk FROM items WHERE pk = 'seal#p'")).toHaveLength(1);
  });

  it("signs nothing over a log that is shorter than its seal", async () => {
    const store = await sealedHistory();
    remove("log", () => "0000000000000003")(store);
    expect((await failureOf(store.client.seal("p"))).message).toMatch("has 3 entries, but 7 were sealed");
  });

  it("follows writes by itself with one seal for the run, and one refusal holds up no other package", async () => {
    const { client, folder, faults } = await newServer();
    await capture(client, 0, "bad");
    await client.seal("bad");
    remove("seal#bad")({ folder });
    await Promise.all([capture(client, 1, "bad"), ...Array.from({ length: 20 }, (_, n) => capture(client, n))]);
    await vi.waitFor(async () => expect((await client.getSeal("p")).size).toBe(20), { timeout: 30_000, interval: 200 });
    await vi.waitFor(() => expect(faults.map(({ message }) => message).join()).toMatch("rolled back"), 30_000);
    expect(sql(folder, "SELECT pk FROM items WHERE pk LIKE 'seal#%'")).toEqual([{ pk: "seal#p" }]);
  });

  it("is tried again once the cause of its failure has passed", async () => {
    const { client, folder } = await newStore();
    await capture(client, 0);
    const faults = [];
    const opened = await openFolder(folder, { onFault: ({ code }) => faults.push(code) });
    sql(
      folder,
      "CREATE TRIGGER full BEFORE INSERT ON items WHEN new.pk = 'seal#p' BEGIN SELECT RAISE(ABORT, 'disk is full'); END",
    );
    await opened.catchUpSeals();
    sql(folder, "DROP TRIGGER full");
    await opened.resume();
    expect([faults, (await client.getSeal("p")).size]).toEqual([["ERR_UNAVAILABLE"], 1]);
    await opened.close();
  });

  it("gives one seal when asked many times at once, and mends a missing copy", async () => {
    const { client, folder } = await newStore();
    await capture(client, 0);
    const seals = await Promise.all(Array.from({ length: 8 }, () => client.seal("p")));
    expect(new Set(seals.map(({ note }) => note)).size).toBe(1);
    const copies = join(folder, "seals", sha256("p"));
    rmSync(join(copies, "0".repeat(16)));
    await capture(client, 1);
    await client.seal("p");
    expect(readdirSync(copies)).toHaveLength(2);
  });

  it("goes on under a new key, with old seals still valid", async () => {
    const old = await sealedHistory();
    await old.client.close();
    renameSync(join(old.folder, "keys/signing.pem"), join(old.folder, "retired.pem"));
    const { client, pem } = await newStore(old.folder);
    expect((await client.getKeys()).keys.map((key) => key.pem)).toEqual([pem, old.pem]);
    expect((await verifyContainer([await exported(client)], [pem])).verdict).toBe("verified");
    expect(await client.audit()).toMatchObject({ intact: true, checked: { seals: 2 } });
  });
});
