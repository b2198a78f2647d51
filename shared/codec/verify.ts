import * as z from "zod";
import type { ByteStream, Digest } from "../base/bytes.ts";
import { hasCode } from "../base/errors.ts";
import { fingerprintOf, type PublicKey, parsePublicKeys } from "../proof/keys.ts";
import { seal } from "../proof/seal.ts";
import { count, hash, text } from "../records/fields.ts";
import { type BlockHead, type ContainerKind, FORMAT_VERSION } from "./frames.ts";
import type { SealedLog } from "./history-logs.ts";
import { type ReadResult, readContainer } from "./read-history.ts";
import { scanContainer } from "./scan-container.ts";

export const originReport = z
  .object({
    origin: text,
    role: z.enum(["exporter", "source"]),
    fingerprint: hash,
    trust: z.enum(["trusted", "vouched", "untrusted"]).meta({
      description: "vouched: you do not know this key, but the exporter, whom you trust, trusted it on import.",
    }),
    entries: count,
    firstSealed: count.meta({ description: "Records that entered the chain of custody in this store." }),
    seal,
  })
  .meta({ id: "OriginReport" });

/** One store's part in the chain of custody, under one key. */
export type OriginReport = z.infer<typeof originReport>;

export interface SignerInfo {
  publicKey: PublicKey;
  fingerprint: string;
}

export interface IntactContainer {
  /** `verified`: intact, and every signer is trusted. `untrusted`: intact, but anyone could have made it. */
  verdict: "verified" | "untrusted";
  format: "tseal";
  kind: ContainerKind;
  signer: SignerInfo & { trusted: boolean };
  signedAt: string;
  history?: {
    packageId: string;
    /** `whole` proves that nothing up to the seal is left out. */
    scope: "whole" | "partial";
    /** In an increment, the size of the log that it adds to. It is complete from there on. */
    base?: number;
    counts: { artifacts: number; revisions: number; executions: number; blobs: number; erased: number };
    origins: OriginReport[];
  };
}

export type Verification = IntactContainer | { verdict: "damaged"; format: "tseal"; faults: { message: string }[] };

/**
 * Verifies a container offline. `trust` lists public keys, as PEM or hex.
 * Damage is a verdict, not an error; this throws only for another format or a bad key.
 */
export async function verifyContainer(source: ByteStream, trust: readonly string[]): Promise<Verification> {
  const trusted = new Set(trust.flatMap((key) => parsePublicKeys(key)));
  return readContainer(source).then((read) => judge(read, trusted), damageVerdict);
}

/** Turns damage into a verdict, and throws any other error on. */
export function damageVerdict(error: unknown): Verification {
  if (!hasCode(error, "ERR_CONTAINER_DAMAGED")) throw error;
  return { verdict: "damaged", format: "tseal", faults: [{ message: error.message }] };
}

/** How far one log of an intact export can be trusted. Signing a history again never raises that. */
export function trustIn(log: SealedLog, read: ReadResult, trusted: ReadonlySet<PublicKey>): OriginReport["trust"] {
  const exporter = read.history?.logs.at(-1)?.seal.publicKey ?? "";
  const exporterTrusted = trusted.has(read.publicKey) && trusted.has(exporter);
  if (log.role === "exporter") return exporterTrusted ? "trusted" : "untrusted";
  if (trusted.has(log.seal.publicKey)) return "trusted";
  return log.vouched && exporterTrusted ? "vouched" : "untrusted";
}

export function judge(read: ReadResult, trusted: ReadonlySet<PublicKey>): IntactContainer {
  const origins = new Map<string, OriginReport>();
  for (const log of read.history?.logs ?? []) {
    const { role, seal } = log;
    const trust = trustIn(log, read, trusted);
    const key = `${seal.origin} ${seal.publicKey} ${role} ${trust}`;
    const { entries = 0, firstSealed = 0 } = origins.get(key) ?? {};
    const totals = { entries: entries + log.entries, firstSealed: firstSealed + log.firstSealed };
    origins.set(key, { origin: seal.origin, role, fingerprint: fingerprintOf(seal.publicKey), trust, ...totals, seal });
  }
  const signer = { ...signerInfo(read.publicKey), trusted: trusted.has(read.publicKey) };
  const verified = signer.trusted && [...origins.values()].every(({ trust }) => trust !== "untrusted");
  const { history, kind, signedAt } = read;
  return {
    verdict: verified ? "verified" : "untrusted",
    format: "tseal",
    kind,
    signer,
    signedAt,
    history: history && {
      packageId: history.packageId,
      scope: history.scope,
      base: history.base,
      counts: history.counts,
      origins: [...origins.values()],
    },
  };
}

function signerInfo(publicKey: PublicKey): SignerInfo {
  return { publicKey, fingerprint: fingerprintOf(publicKey) };
}

export interface Inspection {
  format: "tseal";
  version: number;
  kind: ContainerKind;
  size: number;
  signer: SignerInfo;
  signedAt: string;
  blocks: (BlockHead & Digest & { id: number })[];
}

/** Lists a container's blocks. Throws if it is damaged; whether its signer is trusted is not asked. */
export async function inspectContainer(source: ByteStream): Promise<Inspection> {
  const blocks: Inspection["blocks"] = [];
  const { kind, size, publicKey, signedAt } = await scanContainer(source, async (block) => {
    const { id, type, time, version, metadata } = block;
    blocks.push({ id, type, time, version, ...(await block.digest()), metadata });
  });
  return { format: "tseal", version: FORMAT_VERSION, kind, size, signer: signerInfo(publicKey), signedAt, blocks };
}
