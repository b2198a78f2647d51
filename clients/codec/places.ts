// Where each block of a file goes when it is unpacked. A name that the disk could not hold gives way to one made of the block's id.
import { utf8Length } from "../../shared/base/platform.ts";
import { BlockNames, FOLDER_TYPE } from "../../shared/codec/blocks/block-names.ts";
import type { BlockInfo } from "../../shared/codec/container/file.ts";

/** Room is left for the id that tells two of one name apart. */
const LONGEST_STEP = 247;
/** Another separator, a drive or a stream, a device, or an ending that Windows drops. */
const NOT_ON_WINDOWS = /[\\:*?"<>|\p{Cc}]|^(?:con|prn|aux|nul|con(?:in|out)\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)|[. ]$/iu;

type Placed = { block: BlockInfo; name: string }[];

const foldersOf = (name: string): string[] => Array.from(name.matchAll(/\//g), ({ index }) => name.slice(0, index));

export async function placesOf(
  blocks: AsyncIterable<BlockInfo> | Iterable<BlockInfo>,
  platform = process.platform,
): Promise<{ files: Placed; folders: Placed }> {
  const [names, files, folders] = [new BlockNames(), [] as Placed, [] as Placed];
  const [fileNames, folderNames] = [new Set<string>(), new Set<string>()];
  for await (const block of blocks) {
    const isFolder = block.type === FOLDER_TYPE && block.size === 0;
    const isRepeat = (name: string): boolean => fileNames.has(name);
    const fits = (name: string): boolean =>
      utf8Length(name) <= 2048 &&
      name
        .split("/")
        .every(
          (step) =>
            utf8Length(step) <= (isRepeat(name) ? LONGEST_STEP : 255) &&
            !(platform === "win32" && NOT_ON_WINDOWS.test(step)),
        ) &&
      (isFolder || !folderNames.has(name)) &&
      !foldersOf(name).some((folder) => fileNames.has(folder));
    const name = names.nameOf(block, fits);
    for (const folder of foldersOf(`${name}${isFolder ? "/" : ""}`)) folderNames.add(folder);
    if (!isFolder) fileNames.add(name);
    (isFolder ? folders : files).push({ block, name });
  }
  return { files, folders };
}
