// `codec-cases.ts NAME PATH ...` runs one case of the codec benchmarks, and prints its figures as JSON.
import { createHash, randomBytes } from "node:crypto";
import { closeSync, createReadStream, openSync, readFileSync, readSync, rmSync, statSync } from "node:fs";
import type * as Codec from "../../clients/codec/index.ts";
import { seconds } from "./timing.ts";

const MiB = 2 ** 20;
const ROUNDS = 5;
const { createEncoder, generateKey, localSigner, openDecoder }: typeof Codec = await import(String("threadseal/codec"));
const key = generateKey();
const noise = randomBytes(16 * MiB);

/** Windows on 16 MiB of noise, each marked, so that none repeats within a chunk. */
function* pieces(count: number, size: number): Generator<Uint8Array> {
  for (let n = 0; n < count; n++) {
    const piece = noise.subarray((n * size) % noise.length).subarray(0, size);
    piece.writeUInt32BE(n, 500);
    yield piece;
  }
}

async function write(
  path: string,
  add: (encoder: Codec.Encoder) => Promise<unknown>,
  compression?: Codec.EncoderOptions["compression"],
): Promise<void> {
  const encoder = createEncoder(path, { signer: localSigner(key.privateKey), agent: "bench", compression });
  await add(encoder);
  await encoder.finalize();
}

function writeBlocks(path: string, count: number, size: number): Promise<void> {
  return write(path, async (encoder) => {
    if (size > MiB) await encoder.addStream(pieces(size / MiB, MiB));
    else for (const piece of pieces(count, size)) await encoder.addBinary(piece);
  });
}

async function verify(path: string): Promise<void> {
  const decoder = await openDecoder(path, { trust: [key.publicKey] });
  const { verdict } = await decoder.verify().finally(() => decoder.close());
  if (verdict !== "verified") throw new Error(`The file is ${verdict}`);
}

async function readAndHash(path: string): Promise<void> {
  const [file, buffer, hasher] = [openSync(path, "r"), Buffer.alloc(MiB), createHash("sha256")];
  for (let length = readSync(file, buffer); length > 0; length = readSync(file, buffer))
    hasher.update(buffer.subarray(0, length));
  closeSync(file);
}

async function rounds<T>(round: () => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  while (results.length < ROUNDS) results.push(await round());
  return results;
}

const CASES: Record<string, (path: string, count: number, size: number) => Promise<unknown>> = {
  async verify(path, count, size) {
    await writeBlocks(path, count, size);
    return rounds(async () => ({
      plain: await seconds(() => readAndHash(path)),
      verify: await seconds(() => verify(path)),
    }));
  },

  /** Once to warm up on a few blocks, and once timed. The blocks are windows on the corpus, as in maif-race.py. */
  async roundTrip(path, count, size) {
    const [corpusPath = "", compression] = process.argv.slice(6);
    const corpus = readFileSync(corpusPath);
    async function writeAndVerify(blocks: number): Promise<void> {
      await write(
        path,
        async (encoder) => {
          for (let n = 0; n < blocks; n++)
            await encoder.addBinary(corpus.subarray((n * size) % corpus.length).subarray(0, size));
        },
        compression as "fast",
      );
      await verify(path);
    }
    await writeAndVerify(Math.ceil(count / 10));
    rmSync(path);
    return { seconds: await seconds(() => writeAndVerify(count)), share: statSync(path).size / (count * size) };
  },

  async huge(path) {
    const idle = process.memoryUsage().rss;
    await write(path, async (encoder) => {
      await encoder.addStream(pieces(4200, MiB));
      for (const piece of pieces(15_000, MiB / 16)) await encoder.addBinary(piece);
    });
    await verify(path);
    const peak = process.resourceUsage().maxRSS * 1024;
    const [{ size }, reads] = [statSync(path), [] as number[]];
    const read = (start: number, end: number) => {
      reads.push(end - start);
      return createReadStream(path, { start, end: end - 1 });
    };
    const decoder = await openDecoder({ size, read }, { trust: [key.publicKey] });
    await decoder.read(7000);
    const counted = { reads: reads.length, readBytes: reads.reduce((sum, length) => sum + length) };
    return { size, idle, peak, ...counted, largest: (await decoder.block(0)).size };
  },
};

const [name = "", path = "", count, size] = process.argv.slice(2);
console.log(JSON.stringify(await CASES[name]?.(path, Number(count), Number(size))));
