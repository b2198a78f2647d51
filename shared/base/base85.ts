// For the binary parts of the viewer's page, which this makes a sixteenth smaller than base64 would.
// Its digits need no escaping in a script: they run from "(" to "~", without "<" and the backslash.
const DIGITS = Array.from({ length: 87 }, (_, i) => String.fromCharCode(40 + i))
  .join("")
  .replace(/[<\\]/g, "");

export function toBase85(bytes: Uint8Array): string {
  let text = "";
  for (let start = 0; start < bytes.length; start += 4) {
    const value = [0, 1, 2, 3].reduce((sum, i) => sum * 256 + (bytes[start + i] ?? 0), 0);
    text += [4, 3, 2, 1, 0].map((place) => DIGITS[Math.floor(value / 85 ** place) % 85]).join("");
  }
  return text.slice(0, Math.ceil((bytes.length * 5) / 4));
}

export function fromBase85(text: string): Uint8Array {
  const view = new DataView(new ArrayBuffer(Math.ceil(text.length / 5) * 4));
  for (let [start, value] = [0, 0]; start < text.length; [start, value] = [start + 5, 0]) {
    for (let i = start; i < start + 5; i++) value = value * 85 + DIGITS.indexOf(text[i] ?? "~");
    view.setUint32((start / 5) * 4, value);
  }
  return new Uint8Array(view.buffer, 0, Math.floor((text.length * 4) / 5));
}
