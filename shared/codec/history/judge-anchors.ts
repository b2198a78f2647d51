// What an intact file's anchors prove to this reader. A certificate or a name inside a file proves nothing.

import { fromStrictBase64 } from "../../base/bytes.ts";
import { toUtf8 } from "../../base/platform.ts";
import { cosignedAt, parseWitnessKey } from "../../proof/cosignature.ts";
import type { Anchor } from "./anchors.ts";
import type { AnchorReport, IntactFile } from "./judge.ts";
import type { CheckedFile } from "./read-history.ts";

/** Each one that is given is also required: a file that it does not anchor is not verified. */
export interface AnchorTrust {
  /** Root certificates of RFC 3161 authorities, as PEM. One text may hold several, of which any will do. */
  tsaRoots?: readonly string[];
  /** Witnesses' verifier keys. */
  witnesses?: readonly string[];
}

type Word = { time: string; name: string; fault?: undefined } | { fault: string };
type Attester = { what: string; ask(anchor: Anchor): Promise<Word> | Word | undefined };

/** Throws for a root or a key that is malformed, whatever the file holds. */
export async function attestersOf({ tsaRoots = [], witnesses = [] }: AnchorTrust): Promise<Attester[]> {
  const authorities = tsaRoots.map(async (pem): Promise<Attester> => {
    const { checkTimestamp, parseRoots } = await import("../../proof/timestamp.ts");
    // In the viewer, a worker parses them.
    const roots = await parseRoots(pem);
    return {
      what: "timestamp under a root that you gave",
      ask: ({ timestamp, checkpoint }) =>
        timestamp === undefined
          ? undefined
          : checkTimestamp(fromStrictBase64(timestamp) ?? new Uint8Array(), { data: toUtf8(checkpoint.note), roots }),
    };
  });
  const witnessing = witnesses.map((text): Attester => {
    const key = parseWitnessKey(text);
    return {
      what: `cosignature by ${key.name} under the key that you gave`,
      ask({ cosignature = "", checkpoint }) {
        const time = cosignedAt(checkpoint.note, cosignature, key);
        return time === undefined ? undefined : { time, name: key.name };
      },
    };
  });
  return [...(await Promise.all(authorities)), ...witnessing];
}

export async function judgeAnchors(
  result: IntactFile,
  { history }: CheckedFile,
  attesters: readonly Attester[],
): Promise<IntactFile> {
  const [anchors, missingAnchors] = [(history?.anchors ?? []).map(reportOf), [] as string[]];
  for (const { what, ask } of attesters) {
    let [isMet, fault]: [boolean, string?] = [false];
    for (const [i, anchor] of (history?.anchors ?? []).entries()) {
      const word = await ask(anchor);
      if (word?.fault !== undefined) fault = word.fault;
      else if (word) [isMet, anchors[i]] = [true, { ...reportOf(anchor), existedBy: word.time, says: word.name }];
    }
    if (!isMet) missingAnchors.push(`It has no ${what}${fault ? `: one that it has ${fault}` : ""}`);
  }
  if (anchors.length === 0 && missingAnchors.length === 0) return result;
  return { ...result, verdict: missingAnchors.length > 0 ? "untrusted" : result.verdict, anchors, missingAnchors };
}

function reportOf({ log: { origin }, size, timestamp }: Anchor): AnchorReport {
  return { kind: timestamp === undefined ? "cosignature" : "timestamp", origin, size };
}
