import * as z from "zod";
import { Decoder } from "../../../shared/codec/decoder.ts";
import { recognize } from "../../../shared/codec/formats.ts";
import { validateFile } from "../../../shared/records/fields.ts";
import { type ConvertOptions, convert as convertFile } from "../../codec/convert.ts";
import { unpack as unpackFile } from "../../codec/unpack.ts";
import { createEmbedder } from "../../embedders/create-embedder.ts";
import { embedImage, embedTexts } from "../../embedders/embedder.ts";
import { usage } from "../failure.ts";
import { readJsonFile, readKeyFiles } from "../files.ts";
import { formatBytes, plural } from "../format.ts";
import { type TrustOptions, withInput, withProgress } from "../input-file.ts";
import { note, report } from "../output.ts";
import { chooseSigner, recipientsOf, type SigningOptions } from "../signing.ts";
import { currentUser } from "../user.ts";

export interface ConvertFlags extends SigningOptions, TrustOptions {
  alt?: string;
  textEmbedding?: string;
  imageEmbedding?: string;
  embed?: boolean;
  embedder?: string;
}

async function readVector(path: string | undefined): Promise<number[] | undefined> {
  if (path === undefined) return undefined;
  return validateFile(
    z.array(z.number("must be a number"), "must be a JSON list of numbers"),
    await readJsonFile(path),
    path,
  );
}

async function embedding(options: ConvertFlags): Promise<ConvertOptions["embed"]> {
  if (!options.embed && options.embedder !== undefined) throw usage("--embedder needs --embed");
  if (!options.embed) return undefined;
  const embedder = await createEmbedder(options.embedder);
  return async ({ png, altText }) => {
    const needsText = options.textEmbedding === undefined;
    if (needsText && altText.trim() === "") throw usage("--embed needs an alt text to embed; give one with --alt");
    return {
      imageEmbedding: options.imageEmbedding === undefined ? await embedImage(embedder, png) : undefined,
      textEmbedding: needsText ? (await embedTexts(embedder, [altText]))[0] : undefined,
    };
  };
}

export async function convert(path: string, options: ConvertFlags): Promise<void> {
  const settings = {
    encryptTo: await recipientsOf(options),
    trust: options.trust && (await readKeyFiles(options.trust)),
    signer: () => chooseSigner(options),
    agent: options.agent ?? currentUser(),
    altText: options.alt,
    textEmbedding: await readVector(options.textEmbedding),
    imageEmbedding: await readVector(options.imageEmbedding),
    embed: await embedding(options),
  };
  const { output } = options;
  const result = await withInput(path, options, (file) =>
    convertFile(withProgress(file, "Converting"), output, settings),
  );
  report(
    options,
    { path: output, ...result },
    () => `Wrote ${output} (${formatBytes(result.size)}), from ${result.from} to ${result.to}`,
  );
}

export async function unpack(path: string, options: TrustOptions & { output: string; force?: boolean }): Promise<void> {
  const trusted = options.trust && new Set(await readKeyFiles(options.trust));
  const { files, security } = await withInput(path, options, async (file) => {
    const decoder = new Decoder(await recognize(withProgress(file, "Unpacking")), trusted);
    return {
      files: await unpackFile(decoder, options.output, { overwrite: options.force }),
      security: await decoder.security(),
    };
  });
  report(
    options,
    { folder: options.output, files },
    () => `Unpacked ${plural(files.length, "file")} into ${options.output}`,
  );
  if (security && !trusted)
    note(`The file is intact, and signed by key ${security.signer.fingerprint}; \`verify\` says whether you trust it.`);
}
