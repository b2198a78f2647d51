// Encryption in the standard age format (age-encryption.org/v1), so that any age tool opens the files.
import { Readable } from "node:stream";
import { armor, Decrypter, Encrypter } from "age-encryption";
import { type ByteStream, fromUtf8 } from "../../shared/base/bytes.ts";
import { messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import { bytesSource, piecesOf, type RangeSource, readAll, readRange } from "../../shared/base/range-source.ts";
import { damaged } from "../../shared/codec/container/file.ts";

const MOST_ARMORED_BYTES = 256 * MiB;

/** The keys in texts such as `age-keygen` writes: one a line, with comments. */
function keysIn(texts: readonly string[]): string[] {
  return texts
    .flatMap((text) => text.split(/[\r\n]+/).map((line) => line.trim()))
    .filter((line) => line && !line.startsWith("#"));
}

/** Messages never quote a key, which may be a secret one. */
function addKeys(texts: readonly string[], add: (key: string) => void, expected: string): void {
  const keys = keysIn(texts);
  try {
    for (const key of keys) add(key);
    if (keys.length > 0) return;
  } catch {
    // Falls through to the refusal.
  }
  throw new ThreadsealError("ERR_INVALID_INPUT", expected);
}

function webStream(data: ByteStream): ReadableStream<Uint8Array> {
  return Readable.toWeb(Readable.from(data, { objectMode: false }), {
    strategy: { highWaterMark: 1 },
  }) as ReadableStream<Uint8Array>;
}

/** Checks the recipients at once, and encrypts when asked. */
export function encrypterFor(recipients: readonly string[]): (data: ByteStream) => ByteStream {
  const encrypter = new Encrypter();
  addKeys(
    recipients,
    (key) => encrypter.addRecipient(key),
    "A recipient must be an age public key, which starts with age1",
  );
  return async function* (data) {
    yield* piecesOf(await encrypter.encrypt(webStream(data)));
  };
}

/** The stream ends in an error if the file was altered. */
export async function* decrypt(encrypted: RangeSource, identities: readonly string[]): AsyncGenerator<Uint8Array> {
  const decrypter = new Decrypter();
  addKeys(
    identities,
    (key) => decrypter.addIdentity(key),
    "An identity must be an age secret key, which starts with AGE-SECRET-KEY-",
  );
  try {
    yield* piecesOf(await decrypter.decrypt(webStream(readAll(await unarmored(encrypted)))));
  } catch (error) {
    if (error instanceof ThreadsealError) throw error;
    if (/no identity matched/.test(messageOf(error)))
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        "The file is not encrypted to this identity, or its header is altered",
      );
    throw damaged(`The encrypted file is altered or cut short: ${messageOf(error)}`);
  }
}

async function unarmored(source: RangeSource): Promise<RangeSource> {
  if (fromUtf8(await readRange(source, 0, 4)) === "age-") return source;
  if (source.size > MOST_ARMORED_BYTES)
    throw new ThreadsealError("ERR_TOO_LARGE", `An armored age file may hold at most ${MOST_ARMORED_BYTES / MiB} MiB`);
  return bytesSource(armor.decode(new TextDecoder().decode(await readRange(source, 0, source.size))));
}
