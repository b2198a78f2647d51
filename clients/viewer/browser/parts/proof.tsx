import type { JSX } from "preact";
import { fromHex } from "../../../../shared/base/platform.ts";
import { fingerprintOf } from "../../../../shared/proof/keys.ts";
import { checkInclusion, leafHash } from "../../../../shared/proof/merkle.ts";
import { openSeal } from "../../../../shared/proof/seal.ts";
import { parseJson } from "../../../../shared/records/json.ts";
import type { RecordKind } from "../../../../shared/records/record.ts";
import { formatNumber } from "../../../words.ts";
import type { Evidence, Recording } from "../data/recording.ts";
import { Facts, Fold, Loaded, LongText, Mark } from "./common.tsx";
import { JsonTree } from "./json-tree.tsx";

function holds({ index, leaf, hashes, seal: { note, publicKey } }: Evidence): boolean {
  const seal = openSeal(note, publicKey);
  return (
    seal !== undefined && checkInclusion(leafHash(leaf), index, seal.size, hashes.map(fromHex), fromHex(seal.rootHash))
  );
}

export function Proof({ recording, kind, id }: { recording: Recording; kind: RecordKind; id: string }): JSX.Element {
  return (
    <Fold label="Log entry and proof">
      <Loaded on={[id, recording.evidence]} load={() => recording.evidence(kind, id)}>
        {(evidence) => {
          const [{ index, leaf, hashes, seal }, isProven] = [evidence, holds(evidence)];
          return (
            <>
              <p class="proven">
                <Mark tone={isProven ? "good" : "bad"} /> Entry {formatNumber(index)} {isProven ? "is" : "is NOT"} under
                the seal of {formatNumber(seal.size)} entries.
              </p>
              <JsonTree value={parseJson(leaf)} />
              <Facts
                rows={[
                  [
                    "Path to the root",
                    <LongText key="path" code text={hashes.join("\n") || "It is the only entry."} />,
                  ],
                  ["Seal", <LongText key="seal" code text={seal.note.trimEnd()} />],
                  ["Sealed by key", <code key="key">{fingerprintOf(seal.publicKey)}</code>],
                ]}
              />
            </>
          );
        }}
      </Loaded>
    </Fold>
  );
}
