import { basename, dirname, isAbsolute, relative, resolve, sep } from "node:path";
import { filetypemime } from "magic-bytes.js";
import { quote } from "../../../shared/base/errors.ts";
import { KiB } from "../../../shared/base/limits.ts";
import { readAll, readRange } from "../../../shared/base/range-source.ts";
import { FOLDER_TYPE } from "../../../shared/codec/blocks/block-names.ts";
import type { Compression } from "../../../shared/codec/container/write-container.ts";
import { PIECE_BYTES } from "../../../shared/codec/container/write-container.ts";
import type { Encoder } from "../../../shared/codec/encoder.ts";
import { createEncoder, extensionOf } from "../../codec/create-encoder.ts";
import { openFile, spool } from "../../sdk/open-file.ts";
import { usage } from "../failure.ts";
import { filesIn, isFolder, isSameFile, mediaTypeByName, statOf, streamFile } from "../files.ts";
import { formatBytes, plural, progressMeter } from "../format.ts";
import { checkFile, type InputOptions, withInput } from "../input-file.ts";
import { report } from "../output.ts";
import { chooseSigner, recipientsOf, type SigningOptions } from "../signing.ts";
import { currentUser } from "../user.ts";

const SAMPLE_BYTES = 8 * KiB;

export async function pack(
  paths: string[],
  options: SigningOptions & InputOptions & { continue?: string; compression?: Compression },
): Promise<void> {
  const { output, compression, agent = currentUser() } = options;
  const encryptTo = await recipientsOf(options);
  if (/^(?:avj|png|zip)$/.test(extensionOf(output) ?? ""))
    throw usage(`pack writes a .tseal or .maif file, not ${output}; for an image, use \`convert\``);
  const files = await nameFiles(paths, output);
  const predecessor = options.continue === undefined ? undefined : await idOf(options.continue, options);
  const encoder = createEncoder(output, {
    signer: await chooseSigner(options),
    agent,
    predecessor,
    encryptTo,
    compression,
  });
  const meter = progressMeter();
  try {
    for (const [name, path] of files) {
      const done = await addFile(encoder, name, path);
      meter?.({ phase: "Packing", done, total: files.size, unit: "entries" });
    }
    const result = await encoder.finalize();
    report(
      options,
      { path: output, ...result },
      () => `Wrote ${output} (${formatBytes(result.size)}): ${plural(result.blockCount, "block")}`,
    );
  } finally {
    await encoder.abort();
  }
}

async function idOf(path: string, options: SigningOptions & InputOptions): Promise<string> {
  if (isSameFile(path, options.output)) throw usage(`The new file must not replace ${path}, which it continues`);
  const { id } = (await withInput(path, options, checkFile)).info;
  if (id) return id;
  throw usage(`${path} is not signed, so it cannot be continued`);
}

/** Each file by its name in the pack: its path from here, or, for what lies elsewhere, from the folder above it. */
async function nameFiles(paths: readonly string[], output: string): Promise<Map<string, string>> {
  const files = new Map<string, string>();
  for (const given of paths) {
    const fromHere = relative(".", given);
    const base = isAbsolute(fromHere) || fromHere.split(sep)[0] === ".." ? dirname(resolve(given)) : ".";
    const folders: string[] = [];
    const found = await filesIn([given], (folder) => folders.push(folder));
    const parents = new Set([...found, ...folders].map((path) => dirname(resolve(path))));
    // Any other folder comes back by itself, with the files in it.
    const isTelling = (folder: string): boolean =>
      !parents.has(resolve(folder)) || ((modeOf(folder) ?? 0o755) | 0o020) !== 0o775;
    for (const path of [...found, ...folders.filter((folder) => relative(base, folder) !== "" && isTelling(folder))]) {
      // An earlier pack in the folder is about to be replaced.
      const isOutput = isSameFile(path, output);
      if (isOutput && isFolder(given)) continue;
      if (isOutput) throw usage(`${basename(output)} cannot be packed into itself`);
      const name = path === "-" ? "stdin" : relative(base, path).replaceAll(sep, "/");
      const other = files.get(name) ?? path;
      if (resolve(other) !== resolve(path)) throw usage(`${other} and ${path} would both be named ${quote(name)}`);
      files.set(name, path);
    }
  }
  if (files.size === 0) throw usage(`There are no files in ${paths.join(", ")}`);
  return files;
}

/** Windows has no such bits, and a pipe's say nothing of its content. */
function modeOf(path: string): number | undefined {
  const stats = process.platform === "win32" ? undefined : statOf(path);
  return stats?.isFile() || stats?.isDirectory() ? Number(stats.mode) & 0o777 : undefined;
}

async function addFile(encoder: Encoder, name: string, path: string): Promise<number> {
  const mode = modeOf(path);
  const metadata = { name, ...(mode === undefined ? {} : { mode }) };
  if (isFolder(path))
    return encoder.addBinary(new Uint8Array(), {
      type: FOLDER_TYPE,
      metadata,
    });
  const file = await (path === "-" ? spool(streamFile(path)) : openFile(path));
  try {
    const isSmall = file.size <= PIECE_BYTES;
    const start = await readRange(file, 0, isSmall ? file.size : SAMPLE_BYTES);
    const { type, mediaType } = kindOf(start, isSmall, name);
    const options = { type, metadata: { ...metadata, mediaType } };
    return await (isSmall ? encoder.addBinary(start, options) : encoder.addStream(readAll(file), options));
  } finally {
    await file.close();
  }
}

/** Content decides. The name only says which kind of text it is, or stands in where the content is unknown. */
function kindOf(start: Uint8Array, isWhole: boolean, name: string): { type: string; mediaType: string } {
  const named = mediaTypeByName(name);
  const isMedia = (mediaType: string | undefined): string | undefined =>
    /^(?:image|audio|video)(?=\/)/.exec(mediaType ?? "")?.[0];
  if (isText(start, isWhole))
    return { type: "text", mediaType: named && (!isMedia(named) || named.endsWith("+xml")) ? named : "text/plain" };
  const found = filetypemime(start.subarray(0, SAMPLE_BYTES)).filter(
    (mediaType) => mediaType && !mediaType.startsWith("text/"),
  );
  const mediaType = found.find((each) => each === named) ?? found[0];
  return { type: isMedia(mediaType) ?? "binary", mediaType: mediaType ?? "application/octet-stream" };
}

function isText(start: Uint8Array, isWhole: boolean): boolean {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(start, { stream: !isWhole });
    return !start.includes(0);
  } catch {
    return false;
  }
}
