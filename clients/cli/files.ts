// Reading the files that users name.
import { existsSync, statSync } from "node:fs";
import { open, readdir, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import mime from "mime";
import { collectUpTo, counted } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import { toBase64 } from "../../shared/base/platform.ts";
import { compareText, decodeText } from "../../shared/base/text.ts";
import type { AnchorTrust } from "../../shared/codec/history/judge-anchors.ts";
import { parseWitnessKey } from "../../shared/proof/cosignature.ts";
import { type PublicKey, parsePublicKeys } from "../../shared/proof/keys.ts";
import { type Json, parseJson } from "../../shared/records/json.ts";
import { fileError } from "../sdk/content.ts";
import { usage } from "./failure.ts";
import { plural, progressMeter } from "./format.ts";
import { note } from "./output.ts";
import { isStoreFolder } from "./store.ts";

/** Streams a file, a pipe, or standard input for `-`. With a `phase`, it shows progress. */
export async function* streamFile(path: string, phase?: string): AsyncGenerator<Uint8Array> {
  try {
    const file = path === "-" ? undefined : await open(path);
    const total = (await file?.stat())?.size || undefined;
    const meter = phase ? progressMeter() : undefined;
    const stream = file?.createReadStream({ highWaterMark: MiB }) ?? process.stdin;
    yield* counted(stream, (done) => meter?.({ phase: phase ?? "", done, total, unit: "bytes" }));
  } catch (error) {
    throw fileError(error, "read", path);
  }
}

export function readSmallFile(path: string, maxBytes = 64 * MiB): Promise<Uint8Array> {
  const tooLarge = (): Error => new ThreadsealError("ERR_TOO_LARGE", `${path} is over ${maxBytes / MiB} MiB`);
  return collectUpTo(streamFile(path), maxBytes, tooLarge);
}

/** A short text, such as a key. */
export async function readTextFile(path: string): Promise<string> {
  return decodeText(await readSmallFile(path, MiB), path);
}

export async function readJsonFile(path: string): Promise<Json> {
  return parseJson(decodeText(await readSmallFile(path), path), path);
}

/** Each is a file, or a key as it is printed. */
export async function readKeyFiles(paths: readonly string[] = []): Promise<PublicKey[]> {
  const keys: PublicKey[] = [];
  for (const given of paths) {
    const isKey = !existsSync(given) && /-----BEGIN |^\s*(?:[\da-f]{64}|\S+\+[\da-f]{8}\+\S+)\s*$/i.test(given);
    if (!isKey && !existsSync(given) && /^[\da-f]{8,63}$/i.test(given)) throw isFingerprint(given);
    keys.push(
      ...(isKey
        ? parsePublicKeys(given, "What was given as a key")
        : parsePublicKeys(await readTextFile(given), given)),
    );
  }
  return keys;
}

export function isFingerprint(given: string): ThreadsealError {
  return usage(`${given} is a key's fingerprint, not a key. Give the key itself, as \`threadseal key\` prints it`);
}

/**
 * The files under a folder, in a stable order. Hidden names and stores are passed over, since they
 * hold secrets and a record is for good; so are links to folders, which may loop.
 */
export async function* walkFolder(
  folder: string,
  passOver: (path: string) => void,
  skipNames: readonly string[] = [],
  onFolder?: (path: string) => void,
): AsyncGenerator<string> {
  if (isStoreFolder(folder)) return passOver(folder);
  onFolder?.(folder);
  const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
    throw fileError(error, "read", folder);
  });
  for (const entry of entries.sort((a, b) => compareText(a.name, b.name))) {
    const path = join(folder, entry.name);
    if (entry.name.startsWith(".") || skipNames.includes(entry.name)) passOver(path);
    else if (entry.isDirectory()) yield* walkFolder(path, passOver, skipNames, onFolder);
    else if (entry.isFile() || (existsSync(path) && (await stat(path)).isFile())) yield path;
    else passOver(path);
  }
}

/** Puts the file's name before a complaint about its format or integrity. */
export function inFile(path: string): (error: unknown) => never {
  return (error) => {
    const aboutFile =
      error instanceof ThreadsealError && ["ERR_CONTAINER_DAMAGED", "ERR_UNSUPPORTED_FORMAT"].includes(error.code);
    throw aboutFile ? new ThreadsealError(error.code, `${path}: ${error.message}`, { details: error.details }) : error;
  };
}

export function statOf(path: string): ReturnType<typeof statSync> {
  try {
    return statSync(path);
  } catch {
    // Reading it reports the cause.
    return undefined;
  }
}

/** Two spellings may be one file, through a link or on a disk that ignores letter case. */
export function isSameFile(a: string, b: string): boolean {
  const [one, other] = [a, b].map((path) => statOf(path) && statSync(path, { bigint: true }));
  return resolve(a) === resolve(b) || Boolean(one?.ino && one.ino === other?.ino && one.dev === other.dev);
}

export function isFolder(path: string): boolean {
  return statOf(path)?.isDirectory() ?? false;
}

/** The files that paths stand for, a folder for those under it. A caller with `onFolder` can do with none. */
export async function filesIn(paths: readonly string[], onFolder?: (path: string) => void): Promise<string[]> {
  const [files, passedOver] = [[] as string[], [] as string[]];
  for (const path of paths) {
    if (!isFolder(path)) files.push(path);
    else
      for await (const inner of walkFolder(path, (skipped) => passedOver.push(skipped), [], onFolder))
        files.push(inner);
  }
  if (passedOver.length > 0)
    note(`Left out ${plural(passedOver.length, "hidden or special name")}, such as ${passedOver[0]}`);
  if (files.length === 0 && !onFolder) throw usage(`There are no files in ${paths.join(", ")}`);
  return files;
}

export function mediaTypeByName(path: string): string | undefined {
  // The usual table takes .ts for MPEG video.
  return /\.[cm]?ts$/.test(path) ? undefined : (mime.getType(path) ?? undefined);
}

/** An authority's root, as PEM. Many publish it as DER. */
export async function readRootFile(path: string): Promise<string> {
  const bytes = await readSmallFile(path, MiB);
  const isDer = bytes[0] === 0x30 && Number(bytes[1]) > 0x80;
  const pem = isDer
    ? `-----BEGIN CERTIFICATE-----\n${toBase64(bytes)}\n-----END CERTIFICATE-----\n`
    : decodeText(bytes, path);
  (await import("../../shared/proof/timestamp.ts")).parseRoots(pem, path);
  return pem;
}

/** A witness's key, given as it is or as a file that holds it. */
export async function readWitnessKey(given: string): Promise<string> {
  const isFile = !given.startsWith("PRIVATE+") && !/^[^\s+]+\+[0-9a-f]{8}\+/.test(given);
  const key = isFile ? await readTextFile(given) : given;
  parseWitnessKey(key, isFile ? given : undefined);
  return key.trim();
}

export interface AnchorOptions {
  tsaRoot?: string[];
  witness?: string[];
}

export async function readAnchorTrust({ tsaRoot = [], witness = [] }: AnchorOptions): Promise<AnchorTrust> {
  return {
    tsaRoots: await Promise.all(tsaRoot.map(readRootFile)),
    witnesses: await Promise.all(witness.map(readWitnessKey)),
  };
}
