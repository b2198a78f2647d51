// The floor for checking an export: a process that inflates its frames, hashes each block and parses its JSON. It checks nothing.
import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { brotliDecompressSync } from "node:zlib";

const file = readFileSync(String(process.argv[2]));
let [table, data, parsed] = [[] as { metadata: { part: string } }[], Buffer.alloc(0), 0];
for (let at = 16; at < file.length - 8; ) {
  const [kind, end] = [String.fromCharCode(Number(file[at])), at + 10 + file.readUInt32BE(at + 2)];
  const frame = file[at + 1] ? brotliDecompressSync(file.subarray(at + 10, end)) : file.subarray(at + 10, end);
  at = end;
  if (kind === "T") table = JSON.parse(frame.toString());
  if (kind === "D") data = frame;
  if (kind !== "S") continue;
  for (const [i, { metadata }] of table.entries()) {
    const block = data.subarray(0, Number(frame.readBigUint64BE(32 + 40 * i)));
    data = data.subarray(block.length);
    hash("sha256", block);
    for (const text of metadata.part === "entries" ? block.toString().trimEnd().split("\n") : [block.toString()])
      parsed += Number(Boolean(JSON.parse(text)));
  }
}
console.log(parsed);
