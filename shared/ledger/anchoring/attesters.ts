// Asking someone outside to sign a checkpoint. Nothing but the checkpoint, or its hash, ever leaves.

import { randomBytes } from "node:crypto";
import { collectUpTo, fromUtf8 } from "../../base/bytes.ts";
import { messageOf, systemCode, ThreadsealError } from "../../base/errors.ts";
import { KiB } from "../../base/limits.ts";
import { fromHex, toBase64, toUtf8 } from "../../base/platform.ts";
import type { AnchorPart } from "../../codec/history/anchors.ts";
import type { WitnessKey } from "../../proof/cosignature.ts";
import { cosignedAt, parseWitnessKey } from "../../proof/cosignature.ts";
import type { Seal } from "../../proof/seal.ts";
import { ANCHOR_LOG } from "../../proof/seal.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { provePrefix } from "../sealing/proofs.ts";

const PATIENCE_MS = 10_000;
const MOST_ANSWER_BYTES = 64 * KiB;

export type Attestation = Pick<AnchorPart, "checkpoint" | "timestamp" | "cosignature">;

export interface Answer {
  signed: Pick<Attestation, "timestamp" | "cosignature">;
  time: string;
  name: string;
}

function failure(cause: string): ThreadsealError {
  return new ThreadsealError("ERR_UNAVAILABLE", cause);
}

async function post(url: string, contentType: string, body: Uint8Array): Promise<{ status: number; body: Uint8Array }> {
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: { "content-type": contentType },
      body: new Uint8Array(body),
      redirect: "manual",
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const tooLong = (): Error => failure("Its answer is too long");
    return { status: response.status, body: await collectUpTo(response.body ?? [], MOST_ANSWER_BYTES, tooLong) };
  } catch (error) {
    if (error instanceof ThreadsealError) throw error;
    throw failure(
      `It cannot be reached: ${systemCode((error as Error).cause) ?? messageOf((error as Error).cause ?? error)}`,
    );
  }
}

export async function askAuthority({ url, root }: { url: string; root: string }, { note }: Seal): Promise<Answer> {
  const { checkTimestamp, parseRoots, timestampRequest } = await import("../../proof/timestamp.ts");
  const [data, nonce] = [toUtf8(note), randomBytes(8).readBigUInt64BE() | 1n];
  const { status, body } = await post(url, "application/timestamp-query", timestampRequest(data, nonce));
  if (status !== 200) throw failure(`It answered with status ${status}`);
  const checked = await checkTimestamp(body, { data, nonce, roots: parseRoots(root) });
  if (checked.fault !== undefined) throw failure(`Its timestamp ${checked.fault}`);
  return { signed: { timestamp: toBase64(body) }, ...checked };
}

const REFUSALS: Record<number, string> = {
  403: "It does not know this store's key. Give its operator the output of `threadseal anchor key`",
  404: "It does not know this store. Give its operator the output of `threadseal anchor key`",
};

/** c2sp.org/tlog-witness. Throws `ERR_HISTORY_DIVERGED` if the witness has seen a history that this one does not extend. */
export async function askWitness(
  store: Store,
  { url, key }: { url: string; key: string },
  checkpoint: Seal,
  lastSeen: number,
): Promise<Answer> {
  const fork = (cause: string): Error =>
    new ThreadsealError(
      "ERR_HISTORY_DIVERGED",
      `It has seen ${cause}. This store was rolled back or rewritten, or a copy of it is running with the same key`,
    );
  const endpoint = `${url.replace(/\/+$|\/add-checkpoint\/*$/, "")}/add-checkpoint`;
  for (let [old, tries] = [Math.min(lastSeen, checkpoint.size), 0]; tries < 3; tries++) {
    const proof = old > 0 ? (await provePrefix(store, ANCHOR_LOG, checkpoint, old)).hashes : [];
    const request = [`old ${old}`, ...proof.map((hash) => toBase64(fromHex(hash))), "", checkpoint.note].join("\n");
    const { status, body } = await post(endpoint, "text/plain", toUtf8(request));
    const text = fromUtf8(body) ?? "";
    if (status === 200) return cosignatureIn(text, checkpoint, parseWitnessKey(key));
    const held = status === 409 ? Number(/^\d{1,15}(?=\s*$)/.exec(text)?.[0]) : Number.NaN;
    // The protocol's first version answers 409 too for another root at the same size.
    if (status === 422 || held === old) throw fork("another history");
    if (Number.isNaN(held)) throw failure(REFUSALS[status] ?? `It answered with status ${status}`);
    const size = await logSize(store.table, ANCHOR_LOG);
    if (held > size) throw fork(`${held} seals, where the store now has ${size}`);
    if (held > checkpoint.size) throw failure("A later round reached it first");
    old = held;
  }
  throw failure("It keeps changing the size that it has seen");
}

function cosignatureIn(answer: string, { note }: Seal, key: WitnessKey): Answer {
  for (const cosignature of answer.split("\n")) {
    const time = cosignedAt(note, cosignature, key);
    if (time) return { signed: { cosignature }, time, name: key.name };
  }
  throw failure(`Its answer has no cosignature under the key of ${key.name}`);
}
