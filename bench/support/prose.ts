import { readdirSync, readFileSync } from "node:fs";

/** The manual's words, each as often as it stands there. */
const WORDS = readdirSync("docs", { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".md"))
  .flatMap((name) => readFileSync(`docs/${name}`, "utf8").match(/[A-Za-z]+[.,]?/g) ?? []);

/** Text that compresses and searches about as English does, and never repeats. */
export function prose(characters: number): string {
  const words: string[] = [];
  for (let length = 0; length < characters; ) {
    const word = String(WORDS[Math.floor(Math.random() * WORDS.length)]);
    length += word.length + 1;
    words.push(word);
  }
  return words.join(" ").padEnd(characters).slice(0, characters);
}
