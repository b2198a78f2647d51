// The files that `vectors add` reads: JSON Lines, and NumPy's .npy.
import { ByteReader } from "../../shared/base/byte-reader.ts";
import { dataView } from "../../shared/base/bytes.ts";
import { LIMITS } from "../../shared/base/limits.ts";
import { decodeText } from "../../shared/base/text.ts";
import { readJsonLines } from "../../shared/vectors/input.ts";
import type { VectorInput } from "../sdk/send-vectors.ts";
import { usage } from "./failure.ts";
import { readSmallFile, streamFile } from "./files.ts";

const NPY_MAGIC = "\x93NUMPY";

/** The format is told by the content. A .npy file's rows are named by the lines of `idsPath`, or else numbered from 0. */
export async function* readVectorFile(path: string, idsPath?: string): AsyncGenerator<VectorInput> {
  const stream = streamFile(path, "Reading");
  const start: Uint8Array[] = [];
  while (Buffer.concat(start).length < NPY_MAGIC.length) {
    const { done, value } = await stream.next();
    if (done) break;
    start.push(value);
  }
  async function* whole(): AsyncGenerator<Uint8Array> {
    yield* start;
    yield* stream;
  }
  try {
    if (Buffer.concat(start).toString("latin1", 0, NPY_MAGIC.length) === NPY_MAGIC)
      return yield* readNpy(whole(), path, idsPath === undefined ? undefined : await readIds(idsPath));
    if (/\.np[yz]$/i.test(path)) throw usage(`${path} is not a .npy file; save one array with numpy.save`);
    if (idsPath !== undefined) throw usage("--ids is for .npy files; in JSON Lines, each line has its id");
    // Their fields are checked as they are added.
    yield* readJsonLines(whole()) as AsyncIterable<unknown> as AsyncIterable<VectorInput>;
  } finally {
    await stream.return(undefined);
  }
}

async function readIds(path: string): Promise<string[]> {
  const lines = decodeText(await readSmallFile(path), path).split(/\r\n|\n|\r/);
  return lines.map((line) => line.trim()).filter((line) => line !== "");
}

function halfAt(view: DataView, offset: number, littleEndian: boolean): number {
  const bits = view.getUint16(offset, littleEndian);
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, (bits & 1023) / 1024];
  if (exponent === 31) return Number.NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15));
}

/** As numpy.lib.format describes it, in versions 1 to 3. */
async function* readNpy(stream: AsyncIterable<Uint8Array>, path: string, ids?: string[]): AsyncGenerator<VectorInput> {
  const reader = new ByteReader(stream);
  async function take(length: number): Promise<Uint8Array> {
    const bytes = await reader.read(length);
    if (bytes.length < length) throw usage(`${path} ends early`);
    return bytes;
  }
  const version = Number((await take(8))[6]);
  const length =
    version === 1 ? dataView(await take(2)).getUint16(0, true) : dataView(await take(4)).getUint32(0, true);
  if (version > 3 || length > 65_535) throw usage(`${path} has a .npy header that cannot be read`);
  const header = Buffer.from(await take(length)).toString("latin1");
  const [, order, size] = /'descr':\s*'([<>])f([248])'/.exec(header) ?? [];
  const [, first, second] = /'shape':\s*\(\s*(\d+)L?\s*,\s*(?:(\d+)L?\s*,?\s*)?\)/.exec(header) ?? [];
  if (!size) throw usage(`${path} must hold float16, float32 or float64; convert it with .astype("float32")`);
  if (!first) throw usage(`${path} must hold an array of one or two dimensions`);
  if (/'fortran_order':\s*True/.test(header))
    throw usage(`${path} is in Fortran order; save numpy.ascontiguousarray of it`);
  const [rows, dimensions] = second ? [Number(first), Number(second)] : [1, Number(first)];
  if (dimensions === 0 || dimensions > LIMITS.vectorDimensions)
    throw usage(`${path} has ${dimensions} dimensions; a vector has from 1 to ${LIMITS.vectorDimensions}`);
  if (ids && ids.length !== rows) throw usage(`${path} has ${rows} rows, but --ids has ${ids.length} ids`);

  const [width, littleEndian] = [Number(size), order === "<"];
  for (let row = 0; row < rows; row++) {
    const [view, vector] = [dataView(await take(dimensions * width)), new Float32Array(dimensions)];
    for (let i = 0; i < dimensions; i++) {
      if (width === 4) vector[i] = view.getFloat32(i * 4, littleEndian);
      else vector[i] = width === 8 ? view.getFloat64(i * 8, littleEndian) : halfAt(view, i * 2, littleEndian);
    }
    yield { id: ids?.[row] ?? row, vector };
  }
  if ((await reader.read(1)).length > 0) throw usage(`${path} goes on after its array`);
}
