// The bundled functions, with AWS misbehaving at their calls. `npm run soak` runs these for longer.
import { expect, it } from "vitest";
import { connect, verifyContainer } from "../../clients/sdk/index.ts";
import { queueEvent, streamEvent } from "../../scripts/emulator/rig.ts";
import { entriesOf, exported, sampleHistory } from "../support/history.ts";
import { expectLikeModel, randomOperations } from "../support/model.ts";
import { randomInts, shortOrLong } from "../support/seeds.ts";
import { newStore } from "../support/stores.ts";
import { isFirstTry, newRig, refusal } from "./support.ts";

const FAULTS = {
  throttling: async (call) =>
    call.service === "s3" ? refusal(call, 503, "SlowDown") : refusal(call, 400, "ThrottlingException"),
  "a lost answer": (_, forward) => forward().then(() => undefined),
  "a repeated request": (_, forward) => forward().then(() => forward()),
  "a timeout": (_, forward) => forward().then(() => new Promise(() => {})),
  // The SDK does not try this one again, so the handler meets it, as it would after a long outage.
  "an outage": (call, forward) => forward().then(() => refusal(call, 400, "Outage")),
};

/** Writes, an erasure, an export and an import. Gives what must be the same however it went. */
async function mainJob(rig, packageId, foreign) {
  const { client } = rig;
  const { photo } = await sampleHistory(client, packageId);
  await client.captureArtifact({ schema: "s", identity: { packageId }, payload: "large ".repeat(4000) });
  await client.eraseArtifact(packageId, photo.bundleHash, { reason: "asked" });
  await client.importContainer(await exported(foreign.client, packageId), { trust: [foreign.pem] });
  const file = await exported(client, packageId);
  rig.tap.interfere = undefined;

  // Every event comes again, late.
  const jobs = new Set(
    rig.tap.calls
      .filter(({ operation, caller }) => operation === "SendMessage" && caller !== "sealer")
      .map(({ body }) => body),
  );
  for (const { MessageBody, QueueUrl } of [...jobs].map((body) => JSON.parse(body)))
    await rig
      .instance(QueueUrl === rig.settings.THREADSEAL_JOB_QUEUE ? "worker" : "eraser")
      .invoke(queueEvent("job-queue", MessageBody));
  await rig.instance("sealer").invoke(
    streamEvent([
      [packageId, 0],
      [packageId, 0],
    ]),
  );
  rig.tap.calls = [];

  const { verdict, history } = await verifyContainer([file], [(await client.getKeys()).keys[0].pem]);
  const kinds = (await entriesOf(client, packageId)).map(({ entry }) => entry.kind).join(" ");
  return { verdict, counts: history.counts, kinds, problems: (await client.audit({ packageId })).problems };
}

async function rigWithSource() {
  const [rig, foreign] = [await newRig(), await newStore()];
  async function run(packageId, interfere) {
    await foreign.client.captureBlob(packageId, Buffer.from("theirs"));
    rig.tap.interfere = interfere;
    return mainJob(rig, packageId, foreign);
  }
  return { run, undisturbed: await run("undisturbed", undefined) };
}

it("ends the main job the same with each of its calls throttled, unanswered or repeated", async () => {
  const { run, undisturbed } = await rigWithSource();
  expect(undisturbed).toMatchObject({ verdict: "verified", problems: [] });
  for (const name of ["throttling", "a lost answer", "a repeated request"]) {
    let spoiled = 0;
    const interfere = (call, forward) => (isFirstTry(call) && ++spoiled ? FAULTS[name](call, forward) : forward());
    expect(await run(name, interfere), name).toEqual(undisturbed);
    expect(spoiled).toBeGreaterThan(60);
  }
});

// Each timeout takes five seconds and a request has thirty, so eight stores share the calls between them.
it.runIf(shortOrLong(false, true))("ends the main job the same with each of its calls timed out", async () => {
  const stores = [];
  while (stores.length < 8) stores.push(await rigWithSource());
  let spoiled = 0;
  const runs = stores.map(({ run }, turn) => {
    let calls = 0;
    return run("late", (call, forward) =>
      isFirstTry(call) && calls++ % stores.length === turn && ++spoiled
        ? FAULTS["a timeout"](call, forward)
        : forward(),
    );
  });
  expect(await Promise.all(runs)).toEqual(stores.map(({ undisturbed }) => undisturbed));
  expect(spoiled).toBeGreaterThan(60);
});

it("agrees with the model and with a local store, under random faults of every kind", async () => {
  const [rig, local, random, faultAt] = [
    await newRig(),
    await newStore(),
    randomInts("operations"),
    randomInts("faults"),
  ];
  const client = await connect({ url: rig.url, token: rig.token, retries: 8 });
  const names = Object.keys(FAULTS).filter((name) => name !== "a timeout");
  for (let round = 0; round < shortOrLong(1, 15); round++) {
    const [operations, met] = [randomOperations(random, 120), new Set()];
    rig.tap.interfere = (call, forward) => {
      const name = met.size === 0 ? "a timeout" : names[faultAt(names.length * 8)];
      // A job whose own item or message meets an outage is taken up again only after a minute.
      const isAboutJob =
        ["worker", "eraser"].includes(call.caller) && (call.service === "sqs" || call.body.includes("job#"));
      if (!isFirstTry(call) || !name || (name === "an outage" && isAboutJob)) return forward();
      met.add(name);
      return FAULTS[name](call, forward);
    };
    const onAws = await expectLikeModel(client, operations, `round ${round}`);
    expect([onAws, met.size]).toEqual([await expectLikeModel(local.client, operations, `round ${round}`), 5]);
  }
  await client.close();
});
