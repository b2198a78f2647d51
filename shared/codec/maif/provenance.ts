// The two JSON sections of a MAIF file. The reader builds them again as the writer would, so that no byte is left free.
import * as z from "zod";
import { fromHex, sha256Hex, toHex, toUtf8 } from "../../base/platform.ts";
import { type PublicKey, type Signer, verifySignatureAside } from "../../proof/keys.ts";
import { count, hash } from "../../records/fields.ts";
import { isJsonObject } from "../../records/json.ts";
import type { Metadata } from "../container/file.ts";
import { type BlockHead, type Header, nameOfFourcc } from "./layout.ts";
import { pythonJson } from "./python-json.ts";

export const provenanceEntry = z.object({
  timestamp: count,
  // MAIF takes any value for an agent.
  agent_id: z.union([z.string(), z.number(), z.null()]),
  agent_did: z.string(),
  action: z.string(),
  block_hash: hash,
  entry_hash: hash,
  previous_entry_hash: z.string(),
  signature: z.string().regex(/^[0-9a-f]{128}$/, "must be 128 lowercase hex digits"),
  chain_position: count,
  metadata: z.custom<Metadata>(isJsonObject, "must be an object"),
});
export type ProvenanceEntry = z.infer<typeof provenanceEntry>;

/** What the rest of the file determines of an entry. */
export type Claim = Pick<ProvenanceEntry, "action" | "block_hash" | "metadata">;

export function genesisClaim(
  header: Pick<Header, "createdAt" | "fileId" | "creatorId">,
  agent: ProvenanceEntry["agent_id"],
): Claim {
  return {
    action: "genesis",
    block_hash: sha256Hex(`genesis:${agent ?? "None"}:${header.createdAt}`),
    metadata: {
      file_id: toHex(header.fileId),
      creator_id: toHex(header.creatorId),
      format_version: "2.1",
      key_algorithm: "Ed25519",
    },
  };
}

export function blockClaim({ fourcc, contentHash, blockId }: BlockHead, size: number): Claim {
  return {
    action: `add_${nameOfFourcc(fourcc) ?? "unknown"}_block`,
    block_hash: toHex(contentHash),
    metadata: { block_id: toHex(blockId), size },
  };
}

export function finalClaim(rootHash: Uint8Array, blockCount: number): Claim {
  return { action: "finalize", block_hash: toHex(rootHash), metadata: { block_count: blockCount } };
}

/** An entry may say more in its metadata, which its signature covers, but only after what is claimed. */
export function bearsOut(entry: ProvenanceEntry, { action, block_hash, metadata }: Claim): boolean {
  const told = Object.entries(entry.metadata);
  const agrees = Object.entries(metadata).every(([key, value], i) => told[i]?.[0] === key && told[i][1] === value);
  return agrees && entry.action === action && entry.block_hash === block_hash;
}

function entryHash({ entry_hash: _, signature: __, ...signed }: ProvenanceEntry): string {
  return sha256Hex(pythonJson(signed));
}

export function didOf(agent: string): string {
  return `did:maif:${agent}`;
}

/** It is signed afterwards, since the next entry needs only its hash. */
export function newEntry(
  { action, block_hash, metadata }: Claim,
  { timestamp, agent, previous }: { timestamp: number; agent: string; previous: ProvenanceEntry | undefined },
): ProvenanceEntry {
  const entry: ProvenanceEntry = {
    timestamp,
    agent_id: agent,
    agent_did: didOf(agent),
    action,
    block_hash,
    entry_hash: "",
    previous_entry_hash: previous?.entry_hash ?? "",
    signature: "",
    chain_position: previous ? previous.chain_position + 1 : 0,
    metadata,
  };
  entry.entry_hash = entryHash(entry);
  return entry;
}

export async function signEntry(entry: ProvenanceEntry, signer: Signer): Promise<void> {
  entry.signature = toHex(await signer.sign(toUtf8(entry.entry_hash)));
}

/** What is wrong with an entry by itself and as a link of the chain, if anything. */
export async function entryFault(
  entries: readonly ProvenanceEntry[],
  position: number,
  key: PublicKey,
): Promise<string | undefined> {
  const entry = entries[position];
  if (!entry || entryHash(entry) !== entry.entry_hash) return "does not match its hash";
  if (!(await verifySignatureAside(key, toUtf8(entry.entry_hash), fromHex(entry.signature))))
    return "does not match its signature";
  const follows = entry.previous_entry_hash === (entries[position - 1]?.entry_hash ?? "");
  return follows && entry.chain_position === position ? undefined : "is out of its place in the chain";
}

export const security = z.object({ public_key: hash, signed_at: count });

export function securityJson(genesis: ProvenanceEntry, publicKey: PublicKey, signedAt: number): string {
  const fields = {
    signer_id: genesis.agent_id,
    signer_did: genesis.agent_did,
    public_key: publicKey,
    key_algorithm: "Ed25519",
    signature_algorithm: "Ed25519",
    signed_at: signedAt,
  };
  return pythonJson(fields, false);
}
