// A container, or a file of another known format, that the user names.
import { counted } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { type RangeSource, readRange } from "../../shared/base/range-source.ts";
import { FORMATS, isEncrypted, recognize, START_BYTES } from "../../shared/codec/formats.ts";
import { type IntactFile, judge } from "../../shared/codec/history/judge.ts";
import type { CheckedFile } from "../../shared/codec/history/read-history.ts";
import { keysFor, type PublicKey } from "../../shared/proof/keys.ts";
import { openPlain } from "../codec/open-decoder.ts";
import { locateStore } from "../sdk/connect.ts";
import { spool } from "../sdk/open-file.ts";
import { inFile, isFingerprint, readKeyFiles, readTextFile, streamFile } from "./files.ts";
import { progressMeter } from "./format.ts";
import { type CommonOptions, isStoreFolder, withStore } from "./store.ts";

export interface InputOptions extends CommonOptions {
  identity?: string[];
}

export interface TrustOptions extends InputOptions {
  trust?: string[];
}

/** Opens a path, or standard input for `-`, and decrypts it if need be. Complaints about the file name it. */
export async function withInput<T>(
  path: string,
  options: InputOptions,
  work: (file: RangeSource) => Promise<T>,
  name = path,
): Promise<T> {
  const identities = await Promise.all((options.identity ?? []).map(readTextFile));
  const piped = path === "-" ? await spool(streamFile(path)) : undefined;
  try {
    const file = await openPlain(piped ?? path, identities);
    try {
      if (isEncrypted(await readRange(file, 0, START_BYTES)))
        throw new ThreadsealError(
          "ERR_UNSUPPORTED_FORMAT",
          "The file is encrypted with age; open it with --identity KEYFILE",
        );
      return await work(file);
    } finally {
      await file.close();
    }
  } catch (error) {
    return inFile(name)(error);
  } finally {
    await piped?.close();
  }
}

export function withProgress(file: RangeSource, phase: string): RangeSource {
  const meter = progressMeter();
  if (!meter) return file;
  return {
    ...file,
    read: (start, end) =>
      counted(file.read(start, end), (done) => meter({ phase, done: start + done, total: file.size, unit: "bytes" })),
  };
}

/** Throws unless every byte is intact. */
export async function checkFile(file: RangeSource): Promise<CheckedFile> {
  const { format, source } = await recognize(withProgress(file, "Verifying"));
  return FORMATS[format].check(source);
}

/** The keys that the store trusts for a package. No store is created for the asking. */
export async function storesKeys(packageId: string | undefined, options: CommonOptions): Promise<PublicKey[]> {
  const place = locateStore(options);
  if ("data" in place && !isStoreFolder(place.data)) return [];
  return keysFor(packageId, await withStore(options, (client) => client.listTrustedKeys()));
}

/** Judges by the keys that the user named. Only if they fall short is the store asked for its keys. */
export async function judgeChecked(checked: CheckedFile, options: TrustOptions): Promise<IntactFile> {
  const named = await readKeyFiles(options.trust);
  const verdict = judge(checked, new Set(named));
  if (verdict.verdict === "verified" || !verdict.signer) return verdict;
  for (const { fingerprint } of [verdict.signer, ...(verdict.history?.origins ?? [])])
    if (named.includes(fingerprint)) throw isFingerprint(fingerprint);
  return judge(checked, new Set([...named, ...(await storesKeys(checked.history?.packageId, options))]));
}

export async function judgeFile(path: string, options: TrustOptions): Promise<IntactFile> {
  return judgeChecked(await withInput(path, options, checkFile), options);
}
