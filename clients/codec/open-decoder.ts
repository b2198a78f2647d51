import { ThreadsealError } from "../../shared/base/errors.ts";
import { blobSource, bytesSource, type RangeSource, readRange, withRange } from "../../shared/base/range-source.ts";
import { damagedIn } from "../../shared/codec/container/file.ts";
import { Decoder } from "../../shared/codec/decoder.ts";
import { isEncrypted, recognize, START_BYTES } from "../../shared/codec/formats.ts";
import { trustedSet } from "../../shared/codec/history/judge.ts";
import { type OpenFile, openFile, spool } from "../sdk/open-file.ts";

/** A file's path, its bytes, or ranged reads of it such as `httpSource` and `s3Source` give. */
export type Source = string | Uint8Array | Blob | RangeSource;

export interface DecoderOptions {
  /** Public keys, as PEM or hex. If given, blocks are read only from a file that one of them signed. */
  trust?: string[];
  /** Age secret keys, or the text of a file of them, for an encrypted file. */
  identities?: string[];
}

function openSource(source: Source): Promise<OpenFile> | OpenFile {
  if (typeof source === "string") return openFile(source);
  const ranges =
    source instanceof Uint8Array ? bytesSource(source) : source instanceof Blob ? blobSource(source) : source;
  if (!Number.isSafeInteger(ranges?.size) || typeof ranges.read !== "function")
    throw new ThreadsealError("ERR_INVALID_INPUT", "source must be a path, a Uint8Array, a Blob or { size, read }");
  return {
    size: ranges.size,
    hashRanges: ranges.hashRanges,
    read: (start, end) => ranges.read(start, end),
    close: async () => {},
  };
}

/** The file's own bytes, decrypted if need be. */
export async function openPlain(source: Source, identities: readonly string[] = []): Promise<OpenFile> {
  const file = await openSource(source);
  const start = await readRange(file, 0, START_BYTES).catch(async (error: unknown) => {
    await file.close();
    throw error;
  });
  if (identities.length === 0 || !isEncrypted(start)) return { ...withRange(file, 0, start), close: file.close };
  const { decrypt } = await import("../sdk/age.ts");
  return spool(decrypt(file, identities)).finally(file.close);
}

/**
 * Opens a file of any known format, whatever its name. Throws `ERR_UNSUPPORTED_FORMAT` for another.
 *
 * @example
 * const decoder = await openDecoder("notes.tseal", { trust: [publicKeyPem] });
 * for await (const { id, type } of decoder.blocks()) if (type === "text") console.log(await decoder.readText(id));
 * await decoder.close();
 */
export async function openDecoder(source: Source, { trust, identities }: DecoderOptions = {}): Promise<Decoder> {
  const trusted = trust && trustedSet(trust);
  const file = await openPlain(source, identities);
  try {
    return new Decoder(await recognize(file), trusted, file.close);
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** Throws unless every byte is intact. Whether the signer is trusted is not asked. */
export async function requireIntact(decoder: Decoder): Promise<void> {
  const result = await decoder.verify();
  if (result.verdict === "damaged") throw damagedIn(result.faults);
}
