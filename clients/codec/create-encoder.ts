import * as z from "zod";
import { type ByteStream, counted } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { readAll } from "../../shared/base/range-source.ts";
import { decodeText } from "../../shared/base/text.ts";
import type { Lineage, NewBlock } from "../../shared/codec/container/file.ts";
import type { Compression } from "../../shared/codec/container/write-container.ts";
import { COMPRESSIONS, writeContainer } from "../../shared/codec/container/write-container.ts";
import { agentName, Encoder } from "../../shared/codec/encoder.ts";
import { writeMaif } from "../../shared/codec/maif/write-maif.ts";
import type { Signer } from "../../shared/proof/keys.ts";
import { hash, validate } from "../../shared/records/fields.ts";
import { pemSigner, throwawaySigner } from "../../shared/storage/local-signer.ts";
import { saveFile } from "../sdk/content.ts";
import { type OpenFile, spool } from "../sdk/open-file.ts";

export interface EncoderOptions {
  /** From `localSigner` or `kmsSigner`. */
  signer: Signer;
  /** Who makes the file, for its provenance. */
  agent?: string;
  /** By default, `maif` for a path that ends in `.maif` or `.maif.age`, and otherwise `tseal`. */
  format?: "tseal" | "maif";
  /** For a `.tseal` file: `fast` by default, `small`, or `none`. */
  compression?: Compression;
  /** The `id` of a finalized file that this one continues, from its decoder's `info()`. */
  predecessor?: string;
  /** Age public keys. Only their holders can then open the file. */
  encryptTo?: string[];
}

/** Signs with an Ed25519 private key in PEM form, such as `generateKey` or `openssl genpkey -algorithm ed25519` makes. */
export function localSigner(privateKey: string | Uint8Array): Signer {
  const name = "The private key";
  return pemSigner(typeof privateKey === "string" ? privateKey : decodeText(privateKey, name), name);
}

/** The extension that picks a format, in lower case. A last `.age` is not it. */
export function extensionOf(path: string): string | undefined {
  return /\.(\w+)$/.exec(path.toLowerCase().replace(/\.age$/, ""))?.[1];
}

/** Saves to a path, or pipes to a stream. Gives the number of bytes. */
export async function save(
  target: string | WritableStream<Uint8Array>,
  plain: ByteStream,
  encryptTo: readonly string[] | undefined,
): Promise<{ size: number }> {
  let size = 0;
  const bytes = encryptTo ? (await import("../sdk/age.ts")).encrypterFor(encryptTo)(plain) : plain;
  const data = counted(bytes, (total) => {
    size = total;
  });
  if (typeof target === "string") await saveFile(target, data);
  else await pipeTo(target, data);
  return { size };
}

async function pipeTo(target: WritableStream<Uint8Array>, data: ByteStream): Promise<void> {
  const writer = target.getWriter();
  try {
    for await (const piece of data) await writer.write(piece);
    await writer.close();
  } catch (error) {
    await writer.abort(error).catch(() => {});
    throw error;
  }
}

/** Checks the options at once, and returns what writes the blocks as a signed file. */
export function blockWriter(
  target: string | WritableStream<Uint8Array>,
  options: EncoderOptions & Pick<Lineage, "convertedFrom">,
): (blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>) => Promise<{ size: number }> {
  const { signer, encryptTo, convertedFrom } = options;
  const format = options.format ?? (typeof target === "string" && extensionOf(target) === "maif" ? "maif" : "tseal");
  if (format !== "tseal" && format !== "maif")
    throw new ThreadsealError("ERR_INVALID_INPUT", "format must be tseal or maif");
  if (typeof signer?.sign !== "function")
    throw new ThreadsealError("ERR_INVALID_INPUT", "signer is required; get one from localSigner or kmsSigner");
  const compression = validate(z.enum(COMPRESSIONS).default("fast"), options.compression, "compression");
  const now = (): string => new Date().toISOString();
  const signing = {
    signer,
    now,
    createdAt: now(),
    convertedFrom,
    agent: validate(agentName.optional(), options.agent, "agent"),
    predecessor: validate(hash.optional(), options.predecessor, "predecessor"),
  };
  return async (blocks) => {
    let spooled: OpenFile | undefined;
    const keep = async (data: ByteStream): Promise<ByteStream> => {
      spooled = await spool(data);
      return readAll(spooled);
    };
    const bytes =
      format === "maif"
        ? writeMaif(blocks, { ...signing, newSigner: throwawaySigner, spool: keep })
        : writeContainer(blocks, { ...signing, compression, kind: "pack" });
    return save(target, bytes, encryptTo).finally(() => spooled?.close());
  };
}

/**
 * Starts a signed file, at a path or on a stream. A path shows the file only once it is finalized.
 *
 * @example
 * const encoder = createEncoder("notes.tseal", { signer: localSigner(privateKeyPem), agent: "planner" });
 * const id = await encoder.addText("Oslo, then Bergen", { metadata: { step: 1 } });
 * await encoder.finalize();
 */
export function createEncoder(target: string | WritableStream<Uint8Array>, options: EncoderOptions): Encoder {
  return new Encoder(blockWriter(target, options));
}
