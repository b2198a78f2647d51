// A .tseal file that can be read at any offset, which lets a check name every fault and not only the first.
import { type RangeSource, readAll } from "../../base/range-source.ts";
import { TsealReader } from "../container/block-reader.ts";
import { faultsInChunks } from "../container/check-chunks.ts";
import { damagedIn, type Fault, type Format, faultsIn } from "../container/file.ts";
import { type Outline, readOutline } from "../container/outline.ts";
import { summaryOf } from "../container/statement.ts";
import { type CheckedFile, readContainer } from "./read-history.ts";

export const tseal: Format<CheckedFile> = {
  async open(source) {
    return new TsealReader(source, await readOutline(source));
  },

  async check(source) {
    let outline: Outline;
    try {
      outline = await readOutline(source);
    } catch (error) {
      // With no index to go by, reading from the front still finds the first fault.
      const fromEnd = faultsIn(error);
      const fromFront: Fault[] = [];
      await readContainer(readAll(source)).catch((first: unknown) => fromFront.push(...faultsIn(first)));
      throw damagedIn([...fromFront, ...fromEnd.filter(({ message }) => message !== fromFront[0]?.message)]);
    }
    if (outline.kind === "export") return checkExport(source, outline);
    const faults = await faultsInChunks(source, outline.chunks);
    if (faults.length > 0) throw damagedIn(faults);
    return summaryOf(outline.statement, outline.kind, source.size, outline.blockCount);
  },
};

/** History has to be read in order. Only if that fails is each chunk looked at by itself. */
async function checkExport(source: RangeSource, { chunks }: Outline): Promise<CheckedFile> {
  try {
    return await readContainer(readAll(source));
  } catch (error) {
    const first = faultsIn(error);
    const faults = await faultsInChunks(source, chunks);
    throw damagedIn(faults.length > 0 ? faults : first);
  }
}
