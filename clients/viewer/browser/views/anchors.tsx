import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { messageOf } from "../../../../shared/base/errors.ts";
import type { IntactFile } from "../../../../shared/codec/history/judge.ts";
import type { AnchorTrust } from "../../../../shared/codec/history/judge-anchors.ts";
import { attestersOf, judgeAnchors } from "../../../../shared/codec/history/judge-anchors.ts";
import type { CheckedFile } from "../../../../shared/codec/history/read-history.ts";
import { describeAnchors } from "../../../words.ts";
import { Loaded } from "../parts/common.tsx";

/** The roots and witness keys that the reader gave to `view`, and those pasted since. */
export interface AnchorKeys {
  given: AnchorTrust;
  pasted: AnchorTrust;
  paste(all: AnchorTrust): void;
}

function both(these: AnchorTrust, those: AnchorTrust): AnchorTrust {
  return {
    tsaRoots: [...(these.tsaRoots ?? []), ...(those.tsaRoots ?? [])],
    witnesses: [...(these.witnesses ?? []), ...(those.witnesses ?? [])],
  };
}

export function Anchors({
  result,
  file,
  keys,
}: {
  result: IntactFile;
  file: CheckedFile;
  keys: AnchorKeys;
}): JSX.Element {
  const [[text, complaint], setState] = useState<[string, string?]>([""]);
  async function add(): Promise<void> {
    const added = text.includes("-----") ? { tsaRoots: [text] } : { witnesses: [text] };
    try {
      await attestersOf(added);
      keys.paste(both(keys.pasted, added));
      setState([""]);
    } catch (error) {
      setState([text, messageOf(error)]);
    }
  }
  const judged = async () => judgeAnchors(result, file, await attestersOf(both(keys.given, keys.pasted)));
  return (
    <>
      <h2>
        <label for="pasted-anchor">Anchors: paste an authority's root certificate or a witness's key</label>
      </h2>
      <Loaded on={[file, keys.pasted]} load={judged}>
        {(anchored) => (
          <>
            {describeAnchors(anchored).map((line) => (
              <p key={line} class="anchor">
                {line}.
              </p>
            ))}
          </>
        )}
      </Loaded>
      <div class="paste">
        <textarea
          id="pasted-anchor"
          rows={2}
          spellcheck={false}
          placeholder="-----BEGIN CERTIFICATE-----"
          value={text}
          onInput={({ currentTarget }) => setState([currentTarget.value])}
        />
        <button type="button" onClick={add}>
          Check with it
        </button>
      </div>
      {complaint && (
        <p role="alert" class="failed">
          {complaint}
        </p>
      )}
    </>
  );
}
