import { timestampRequest } from "../../shared/proof/timestamp.ts";
import { anchorTo, badTimestamps, newAuthority, newWitness, stamp } from "./attesters.ts";
import { blocksOf, containerOf, signerOf } from "./containers.ts";
import { capture, exported, sampleHistory } from "./history.ts";
import { newStore } from "./stores.ts";

/** An export whose first 7 of 9 entries are anchored, and what its signer could make of it. Cases are `[name, verdict, file, anchors]`. */
export async function anchoredFile() {
  const { client, folder, pem } = await newStore();
  for (const name of ["a", "z"]) await capture(client, 1, name);
  await sampleHistory(client);
  const { trust } = await anchorTo(client);
  await client.anchors.now();
  for (const n of [1, 2]) await capture(client, n);
  const [file, other] = [await exported(client), await blocksOf(await exported(client, "a"))];
  const blocks = await blocksOf(file);
  const isAnchor = ({ metadata }) => metadata.part === "anchor";
  const [first, others] = [blocks, other].map((each) => JSON.parse(each.find(isAnchor).data));
  const changed = (change) =>
    containerOf(
      blocks.map((block) => {
        const part = isAnchor(block) && JSON.parse(block.data);
        return part ? { ...block, data: Buffer.from(JSON.stringify({ ...part, ...change(part) })) } : block;
      }),
      signerOf(folder),
    );
  const [authority, zero] = [await newAuthority(), "0".repeat(64)];
  const [request, otherRequest] = [first.checkpoint.note, "other"].map((text) =>
    timestampRequest(Buffer.from(text), 1n),
  );
  const stamped = (reply) => changed(({ timestamp }) => timestamp && { timestamp: reply.toString("base64") });
  const underRoot = { tsaRoots: [authority.root.pem] };
  const cases = [
    ["as exported", "verified", file, trust],
    ["with nothing asked", "verified", file, {}],
    ["under another root", "untrusted", file, underRoot],
    ["under another witness's key", "untrusted", file, { witnesses: [newWitness().key] }],
    ["with one of two roots unmet", "untrusted", file, { tsaRoots: [...trust.tsaRoots, authority.root.pem] }],
    [
      "with no anchors",
      "untrusted",
      containerOf(
        blocks.filter((block) => !isAnchor(block)),
        signerOf(folder),
      ),
      trust,
    ],
    ["stamped again", "verified", stamped(await stamp(request, authority.signer)), underRoot],
    ...(await badTimestamps(request, otherRequest, authority)).map(([name, reply]) => [
      `a timestamp ${name}`,
      "untrusted",
      stamped(reply),
      underRoot,
    ]),
    ["a timestamp that is no base64", "untrusted", changed(() => ({ timestamp: "?" })), trust],
    ...Object.entries({
      "another index": ({ index }) => ({ index: index + 1 }),
      "a wrong inclusion proof": ({ inclusion }) => ({ inclusion: [zero, ...inclusion.slice(1)] }),
      "a wrong consistency proof": ({ consistency }) => ({ consistency: [...consistency.slice(0, -1), zero] }),
      "no consistency proof": () => ({ consistency: [] }),
      "another package's seal": () => ({ seal: others.seal, index: others.index, inclusion: others.inclusion }),
      "a log of another size": ({ log }) => ({ log: { ...log, size: 7 } }),
      "another log": ({ log }) => ({ log: { ...log, origin: others.log.origin } }),
      "an edited checkpoint": ({ checkpoint }) => ({
        checkpoint: { ...checkpoint, note: checkpoint.note.replace("\n3\n", "\n4\n") },
      }),
      "an edited seal": ({ seal }) => ({ seal: { ...seal, note: seal.note.replace("\n7\n", "\n9\n") } }),
      "a seal for a checkpoint": ({ seal }) => ({ checkpoint: seal }),
      "too much in it": () => ({ padding: "x".repeat(140_000) }),
    }).map(([name, change]) => [`an anchor with ${name}`, "damaged", changed(change), {}]),
  ];
  return { file, pem, trust, cases, blocks, folder };
}
