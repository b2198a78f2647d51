import type { BlockInfo } from "../container/file.ts";

const EXTENSIONS = new Map([
  ["text", "txt"],
  ["embeddings", "f32"],
  ...["artifact", "revision", "execution"].map((type): [string, string] => [type, "json"]),
]);

/** Whether a name stays inside the folder that it is joined to, on any system. */
function isPlainPath(name: string): boolean {
  return !/^[a-z]:[/\\]|[\0\p{Cs}]/iu.test(name) && name.split(/[/\\]/).every((step) => !/^\.{0,2} *$/.test(step));
}

/** Gives each block a relative path of its own: the name that it was packed under if that is safe, or else one made of its id. */
export class BlockNames {
  readonly #taken = new Set<string>();

  nameOf({ id, type, metadata: { name, format } }: BlockInfo): string {
    const extension = typeof format === "string" && /^[a-z0-9]{2,5}$/.test(format) ? format : EXTENSIONS.get(type);
    let path = typeof name === "string" && isPlainPath(name) ? name : `block-${id}.${extension ?? "bin"}`;
    while (this.#taken.has(path)) path = path.replace(/(\.[^./]+)?$/, `-${id}$1`);
    this.#taken.add(path);
    return path;
  }
}
