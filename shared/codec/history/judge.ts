// Whether an intact file is also trusted.
import { quote, ThreadsealError } from "../../base/errors.ts";
import { fingerprintOf, type PublicKey, parsePublicKeys } from "../../proof/keys.ts";
import type { FileInfo } from "../container/file.ts";
import { missingUnder } from "./gaps.ts";
import type { SealedLog } from "./logs.ts";
import type { OriginReport } from "./origin-report.ts";
import type { CheckedFile, History } from "./read-history.ts";

export interface SignerInfo {
  publicKey: PublicKey;
  fingerprint: string;
  trusted: boolean;
}

export interface AnchorReport {
  kind: "timestamp" | "cosignature";
  /** It covers the first `size` entries of this log. */
  origin: string;
  size: number;
  /** These two are present only if it holds under a root or key that the reader gave. */
  existedBy?: string;
  says?: string;
}

/** Artifacts that one writer erased for one reason on one day. `time` is that of the last. */
export interface ErasureReport {
  time: string;
  writer: string;
  reason: string;
  artifacts: string[];
}

export interface IntactFile extends FileInfo {
  /** `verified`: intact, and every signer is trusted. `untrusted`: intact, but anyone could have made it. */
  verdict: "verified" | "untrusted";
  /** Absent in a format that signs nothing, which is therefore never verified. */
  signer?: SignerInfo;
  signedAt?: string;
  anchors?: AnchorReport[];
  /** For each root or key that the reader gave and that anchors nothing here, why. Any makes the file `untrusted`. */
  missingAnchors?: string[];
  history?: {
    packageId: string;
    /** `whole` proves that nothing up to the seal is left out. */
    scope: "whole" | "partial";
    /** In an increment, the size of the log that it adds to. It is complete from there on. */
    base?: number;
    counts: { artifacts: number; revisions: number; executions: number; blobs: number; erased: number };
    origins: OriginReport[];
    /** What the exporter's log says was erased, and is not stored again. */
    erasures?: ErasureReport[];
  };
}

export function trustedSet(keys: readonly string[]): Set<PublicKey> {
  return new Set(keys.flatMap((key) => parsePublicKeys(key)));
}

/** How far one log of an intact export can be trusted. Signing a history again never raises that. */
export function trustIn(log: SealedLog, file: CheckedFile, trusted: ReadonlySet<PublicKey>): OriginReport["trust"] {
  const exporter = file.history?.logs.at(-1)?.seal.publicKey ?? "";
  const exporterTrusted = trusted.has(file.signature?.publicKey ?? "") && trusted.has(exporter);
  if (log.role === "exporter") return exporterTrusted ? "trusted" : "untrusted";
  if (trusted.has(log.seal.publicKey)) return "trusted";
  return log.vouched && exporterTrusted ? "vouched" : "untrusted";
}

export function judge(file: CheckedFile, trusted: ReadonlySet<PublicKey>): IntactFile {
  const { info, signature, history } = file;
  const origins = new Map<string, Omit<OriginReport, "missing" | "gaps">>();
  for (const log of history?.logs ?? []) {
    const { role, seal } = log;
    const trust = trustIn(log, file, trusted);
    const key = `${seal.origin} ${seal.publicKey} ${role} ${trust}`;
    const { entries = 0, firstSealed = 0, clockWentBackAt = log.clockWentBackAt } = origins.get(key) ?? {};
    const totals = { entries: entries + log.entries, firstSealed: firstSealed + log.firstSealed };
    const fingerprint = fingerprintOf(seal.publicKey);
    origins.set(key, { origin: seal.origin, role, fingerprint, trust, ...totals, clockWentBackAt, seal });
  }
  const signer = signature && signerInfo(signature.publicKey, trusted);
  const verified = isSignedByTrusted({ signer, history: { origins: [...origins.values()] } });
  return {
    verdict: verified ? "verified" : "untrusted",
    ...info,
    signer,
    signedAt: signature?.signedAt,
    history: history && {
      packageId: history.packageId,
      scope: history.scope,
      base: history.base,
      counts: history.counts,
      erasures: reportsOf(history.erasures),
      origins: [...origins.values()].map((each) => ({ ...each, ...missingUnder(each.seal, history.logs) })),
    },
  };
}

function reportsOf(erasures: History["erasures"]): ErasureReport[] | undefined {
  const reports = new Map<string, ErasureReport>();
  for (const [id, { time, writer, reason }] of erasures) {
    const key = [time.slice(0, 10), writer, reason].join("\n");
    const report = reports.get(key) ?? { time, writer, reason, artifacts: [] };
    report.artifacts.push(id);
    reports.set(key, Object.assign(report, { time }));
  }
  return reports.size > 0 ? [...reports.values()] : undefined;
}

/** All that "verified" asks of a file, but for any anchors that its reader requires. */
export function isSignedByTrusted(file: {
  signer?: SignerInfo;
  history?: { origins: Pick<OriginReport, "trust">[] };
}): boolean {
  return file.signer?.trusted === true && (file.history?.origins ?? []).every(({ trust }) => trust !== "untrusted");
}

export function signerInfo(publicKey: PublicKey, trusted: ReadonlySet<PublicKey>): SignerInfo {
  return { publicKey, fingerprint: fingerprintOf(publicKey), trusted: trusted.has(publicKey) };
}

/** The refusal of a file that is intact but not verified. */
export function untrusted({ signer, history }: IntactFile): ThreadsealError {
  if (!signer)
    return new ThreadsealError(
      "ERR_UNTRUSTED",
      "The file is whole, but its format signs nothing, so it cannot be trusted",
    );
  const origin = signer.trusted ? history?.origins.find(({ trust }) => trust === "untrusted") : undefined;
  const cause = origin ? `holds history from ${quote(origin.origin)} under the key` : "is signed by the key";
  const { fingerprint } = origin ?? signer;
  return new ThreadsealError(
    "ERR_UNTRUSTED",
    `The file is intact, but ${cause} ${fingerprint}, which is not trusted for its package`,
    { details: { fingerprint } },
  );
}
