// A seal is a three-line checkpoint (c2sp.org/tlog-checkpoint) in a signed note whose key name is its origin.
import * as z from "zod";
import { fromStrictBase64 } from "../base/bytes.ts";
import { toBase64, toHex } from "../base/platform.ts";
import type { PublicKey, Signer } from "./keys.ts";
import type { Hash } from "./merkle.ts";
import { openNote, signNote } from "./note.ts";

export const seal = z
  .object({
    origin: z.string().meta({ description: "threadseal/<store id>/<percent-encoded package>" }),
    size: z.int().meta({ description: "How many log entries it covers." }),
    rootHash: z.string().meta({ description: "Their RFC 6962 root, in hex." }),
    note: z.string().meta({ description: "The signed checkpoint, which holds the three fields above." }),
    publicKey: z.string().meta({ description: "The raw Ed25519 key that signed it, in hex." }),
  })
  .meta({ id: "Seal" });

/** A log's size and Merkle root, signed. */
export type Seal = z.infer<typeof seal>;

/** Stands where a package's name would, for the store's log of seals. No package can have this name. */
export const ANCHOR_LOG = "";

export function originOf(storeId: string, packageId: string): string {
  if (packageId === ANCHOR_LOG) return `threadseal/${storeId}`;
  return `threadseal/${storeId}/${encodeURIComponent(packageId)}`;
}

/** The id of the store in an origin, if that is an origin of this package. */
export function storeIdIn(origin: string, packageId: string): string | undefined {
  const storeId = /^threadseal\/([0-9a-f]{32})\//.exec(origin)?.[1];
  return storeId && originOf(storeId, packageId) === origin ? storeId : undefined;
}

export async function signSeal(origin: string, size: number, root: Hash, signer: Signer): Promise<Seal> {
  const note = await signNote(`${origin}\n${size}\n${toBase64(root)}\n`, origin, signer);
  return { origin, size, rootHash: toHex(root), note, publicKey: signer.publicKey };
}

/** What a note seals, if this key signed it. Whether the key deserves trust is the caller's question. */
export function openSeal(note: string, publicKey: PublicKey): Seal | undefined {
  const origin = note.slice(0, note.indexOf("\n"));
  const [, size, encodedRoot = ""] =
    /^[^\n]+\n([1-9]\d{0,15})\n(\S+)\n$/.exec(openNote(note, origin, publicKey) ?? "") ?? [];
  const root = fromStrictBase64(encodedRoot);
  if (root?.length !== 32 || !Number.isSafeInteger(Number(size))) return undefined;
  return { origin, size: Number(size), rootHash: toHex(root), note, publicKey };
}
