import type { BlockInfo } from "../container/file.ts";

/** The type of an empty block that stands for a folder. */
export const FOLDER_TYPE = "folder";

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

  /** `fits` may turn down more names, such as those that a disk cannot hold. */
  nameOf({ id, type, metadata: { name, format } }: BlockInfo, fits = (_: string): boolean => true): string {
    const extension = typeof format === "string" && /^[a-z0-9]{2,5}$/.test(format) ? format : EXTENSIONS.get(type);
    let path = typeof name === "string" && isPlainPath(name) && fits(name) ? name : `block-${id}.${extension ?? "bin"}`;
    while (this.#taken.has(path) || (path !== name && path.startsWith("block-") && !fits(path)))
      path = path.replace(/(\.[^./]+)?$/, `-${id}$1`);
    this.#taken.add(path);
    return path;
  }
}
