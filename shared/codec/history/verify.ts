import type { ByteStream } from "../../base/bytes.ts";
import { type Fault, type FileFormat, faultsIn } from "../container/file.ts";
import { type IntactFile, judge, trustedSet } from "./judge.ts";
import type { AnchorTrust } from "./judge-anchors.ts";
import { attestersOf, judgeAnchors } from "./judge-anchors.ts";
import { readContainer } from "./read-history.ts";

export type Verification = IntactFile | { verdict: "damaged"; format: FileFormat; faults: Fault[] };

/**
 * Verifies a `.tseal` container as it streams past, up to its first fault. `trust` lists public keys, as PEM or hex.
 * Damage is a verdict, not an error; this throws only for another format or a bad key.
 */
export async function verifyContainer(
  source: ByteStream,
  trust: readonly string[],
  anchors: AnchorTrust = {},
): Promise<Verification> {
  const [trusted, attesters] = [trustedSet(trust), await attestersOf(anchors)];
  try {
    const intact = await readContainer(source);
    const judged = judge(intact, trusted);
    return await judgeAnchors(judged, intact, attesters);
  } catch (error) {
    return damageVerdict("tseal")(error);
  }
}

/** Turns damage into a verdict, and throws any other error on. */
export function damageVerdict(format: FileFormat): (error: unknown) => Verification {
  return (error) => ({ verdict: "damaged", format, faults: faultsIn(error) });
}
