// A backup's list of packages: a pack of one block, which the store signs. Each export of that backup names it as its predecessor.

import * as z from "zod";
import type { ByteStream } from "../../base/bytes.ts";
import { LIMITS } from "../../base/limits.ts";
import { toUtf8 } from "../../base/platform.ts";
import { packageName, text } from "../../records/fields.ts";
import { canonicalJson } from "../../records/json.ts";
import type { NewBlock } from "../container/file.ts";
import { damaged } from "../container/file.ts";
import { parsePart } from "../container/frames.ts";
import type { ScanResult } from "../container/scan-container.ts";
import { scanContainer, wholeBlock } from "../container/scan-container.ts";

const inventory = z.object({ storeId: text, packages: z.array(packageName) });
export type Inventory = z.infer<typeof inventory>;

export function inventoryBlock(content: Inventory): NewBlock {
  return { type: "metadata", metadata: { part: "inventory" }, data: toUtf8(canonicalJson(content)) };
}

/** Says nothing of trust. */
export async function readInventory(source: ByteStream): Promise<Inventory & ScanResult> {
  let content: Inventory | undefined;
  const scan = await scanContainer(source, async (block) => {
    if (block.metadata.part !== "inventory") return;
    content = parsePart(inventory, await wholeBlock(block, LIMITS.wholeBytes), "The inventory");
  });
  return content ? { ...content, ...scan } : Promise.reject(damaged("The file is no inventory"));
}
