import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { defined, messageOf } from "../../../../shared/base/errors.ts";
import { type IntactFile, judge } from "../../../../shared/codec/history/judge.ts";
import type { OriginReport } from "../../../../shared/codec/history/origin-report.ts";
import { fingerprintOf, type PublicKey, parsePublicKeys } from "../../../../shared/proof/keys.ts";
import { describeExtent, describeFlaws, formatTime, plural, short } from "../../../words.ts";
import type { Check } from "../data/checking.ts";
import { type Children, Download, Facts, Mark, type Tone } from "../parts/common.tsx";
import type { AnchorKeys } from "./anchors.tsx";
import { Anchors } from "./anchors.tsx";

export interface Trust {
  /** The keys that came with the page, and who stands behind them. */
  given: { keys: PublicKey[]; by: "report" | "command" | "store" };
  pasted: PublicKey[];
  paste(keys: PublicKey[]): void;
  anchors: AnchorKeys;
}

const BY = {
  report: "The key came with this page, so compare its fingerprint with one that you got yourself.",
  command: "You trust that key.",
  store: "The store trusts that key.",
};
const TRUST_WORDS = { trusted: "trusted", vouched: "trusted by the exporter", untrusted: "not trusted" };

export function Banner({
  tone,
  title,
  children,
  more,
}: Children & { tone: Tone; title: string; more?: ComponentChildren }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  return (
    <section class={`verdict ${tone}`} aria-label="Verdict">
      <div class="headline">
        <Mark tone={tone} />
        <p role="status">
          <strong>{title}</strong> <span>{children}</span>
        </p>
        {more && (
          <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
            {tone === "warn" ? "Trust a key" : "Details"}
          </button>
        )}
      </div>
      {isOpen && more && <div class="evidence">{more}</div>}
    </section>
  );
}

interface VerdictProps {
  check: Check;
  trust: Trust;
  file: Blob;
  name: string;
}

export function Verdict({ check, trust, file, name }: VerdictProps): JSX.Element {
  const independently = <Independently file={file} name={name} />;
  if (check.state === "checking")
    return (
      <Banner tone="plain" title="Checking…">
        {check.share !== undefined && `${Math.floor(check.share * 100)}%. `}Nothing below is proven yet.
      </Banner>
    );
  if (check.state === "unreadable")
    return (
      <Banner tone="plain" title="Not checked.">
        {check.message}
      </Banner>
    );
  if (check.state === "damaged")
    return (
      <Banner tone="bad" title="Altered or damaged." more={independently}>
        {check.faults[0]?.message}.
      </Banner>
    );

  const result = judge(check.file, new Set([...trust.given.keys, ...trust.pasted]));
  const { signer, history } = result;
  if (!signer)
    return (
      <Banner tone="warn" title="Well formed, but not signed.">
        This format has no signature, so a change to it would not show.
      </Banner>
    );
  const key = <code>{short(signer.fingerprint)}</code>;
  const more = (
    <>
      <Signing result={result} />
      <div>
        <PasteKey trust={trust} />
        {Boolean(check.file.history?.anchors.length) && (
          <Anchors result={result} file={check.file} keys={trust.anchors} />
        )}
        {independently}
      </div>
    </>
  );
  if (result.verdict === "verified") {
    const isOwn = judge(check.file, new Set(trust.pasted)).verdict === "verified";
    return (
      <Banner tone="good" title="Verified." more={more}>
        Unchanged since key {key} signed it. {isOwn ? "You pasted that key." : BY[trust.given.by]}
        {history?.origins.some(({ missing }) => missing > 0) && " It holds only a part of its history."}
      </Banner>
    );
  }
  const source = signer.trusted ? history?.origins.find((origin) => origin.trust === "untrusted") : undefined;
  return (
    <Banner tone="warn" title="Intact, but the signer is unknown." more={more}>
      {source ? (
        <>
          It holds history under key <code>{short(source.fingerprint)}</code>, which you do not trust.
        </>
      ) : (
        <>Anyone could hold key {key}.</>
      )}
    </Banner>
  );
}

function Signing({
  result: { signer, signedAt = "", agent, predecessor, convertedFrom, history },
}: {
  result: IntactFile;
}): JSX.Element {
  return (
    <div>
      <h2>Signature</h2>
      <Facts
        rows={[
          ["Fingerprint", <code key="fingerprint">{signer?.fingerprint}</code>],
          ["Signed", formatTime(signedAt)],
          ["Made by", agent],
          ["Continues", predecessor && <code>{predecessor}</code>],
          [
            "Converted from",
            convertedFrom &&
              `A ${convertedFrom.format} file, ${convertedFrom.publicKey ? `signed by key ${short(fingerprintOf(convertedFrom.publicKey))}` : "unsigned"}`,
          ],
          [
            "History",
            history &&
              `The export is ${describeExtent(history)}${history.counts.erased ? `; ${plural(history.counts.erased, "artifact")} erased` : ""}`,
          ],
        ]}
      />
      {history && <Custody origins={history.origins} />}
    </div>
  );
}

function Custody({ origins }: { origins: readonly OriginReport[] }): JSX.Element {
  return (
    <>
      <h2>Chain of custody</h2>
      <ol class="custody">
        {origins.map(({ origin, role, fingerprint, trust, firstSealed }, i) => (
          <li key={i}>
            <Mark tone={trust === "untrusted" ? "warn" : "good"} />
            <span>
              {role === "exporter" ? "Exported by" : "Came from"} store{" "}
              <code>{origin.split("/")[1]?.slice(0, 12)}</code>, which first sealed {plural(firstSealed, "record")}.
              <span class="quiet">
                {" "}
                Key <code>{fingerprint}</code>, {TRUST_WORDS[trust]}.
              </span>
              {describeFlaws(defined(origins[i])).map((line) => ` ${line}.`)}
            </span>
          </li>
        ))}
      </ol>
    </>
  );
}

function PasteKey({ trust }: { trust: Trust }): JSX.Element {
  const [[text, complaint], setState] = useState<[string, string?]>([""]);
  function add(): void {
    try {
      trust.paste(parsePublicKeys(text, "This"));
      setState([""]);
    } catch (error) {
      setState([text, messageOf(error)]);
    }
  }
  return (
    <>
      <h2>
        <label for="pasted-key">Paste a public key to trust</label>
      </h2>
      <p class="quiet">
        Get it from its owner by another way than this file. They print it with <code>threadseal key</code>.
      </p>
      <div class="paste">
        <textarea
          id="pasted-key"
          rows={2}
          spellcheck={false}
          placeholder="-----BEGIN PUBLIC KEY-----"
          value={text}
          onInput={({ currentTarget }) => setState([currentTarget.value])}
        />
        <button type="button" onClick={add}>
          Trust it
        </button>
      </div>
      <p role="alert" class={complaint ? "failed" : "quiet"}>
        {complaint ??
          (trust.pasted.length > 0 &&
            `You trust ${trust.pasted.map((key) => short(fingerprintOf(key))).join(", ")} until you close this page.`)}
      </p>
    </>
  );
}

function Independently({ file, name }: { file: Blob; name: string }): JSX.Element {
  return (
    <div>
      <h2>Check it independently</h2>
      <p class="quiet">
        This page is only as honest as whoever gave it to you. For proof, save the file and run{" "}
        <code>threadseal verify FILE --trust KEY</code> from your own copy of Threadseal.
      </p>
      <Download name={name} get={() => file} label="Save the file" />
    </div>
  );
}
