import type { JSX } from "preact";
import { PIECE_SCHEMA, STEP_OUTPUT_SCHEMA } from "../../../../shared/calls/call.ts";
import { at, tryJson } from "../../../../shared/calls/events.ts";
import { type Bundle, blobInfoOf } from "../../../../shared/records/artifact.ts";
import type { Reference } from "../../../../shared/records/fields.ts";
import { formatBytes, plural, short } from "../../../words.ts";
import { type HttpMessage, httpMessageIn } from "../data/messages.ts";
import type { Recording } from "../data/recording.ts";
import { linkTo } from "../route.ts";
import { Download, Erased, Fold, Loaded, LongText, Notice } from "./common.tsx";
import { Bytes, Embeddings, Stored } from "./content.tsx";
import { JsonTree } from "./json-tree.tsx";

interface Props {
  recording: Recording;
  id: string;
  /** The role that it is shown in, which names a download and describes a picture. */
  name?: string;
}

export function ArtifactContent({ recording, id, name = short(id) }: Props): JSX.Element {
  async function load(): Promise<{ bundle?: Bundle; message?: HttpMessage }> {
    const bundle = await recording.artifact(id);
    return { bundle, message: bundle && (await httpMessageIn(bundle, recording.artifact)) };
  }
  return (
    <Loaded on={[id, recording.artifact]} load={load}>
      {({ bundle, message }) => {
        if (!bundle) return <Erased />;
        if (message) return <RawMessage message={message} name={name} />;
        const blob = blobInfoOf(bundle);
        if (!blob) return <Payload bundle={bundle} />;
        return (
          <Stored id={id} name={name} size={blob.size} get={() => recording.blob(id, blob)}>
            {(bytes) => <Bytes bytes={bytes} alt={`The picture ${name}`} />}
          </Stored>
        );
      }}
    </Loaded>
  );
}

function Payload({ bundle: { schema, payload } }: { bundle: Bundle }): JSX.Element {
  // A step's output may carry its own spelling too, which says nothing more.
  if (schema === STEP_OUTPUT_SCHEMA && at(payload, "value") !== undefined)
    return <JsonTree value={at(payload, "value")} />;
  const value = (schema === PIECE_SCHEMA && typeof payload === "string" ? tryJson(payload) : undefined) ?? payload;
  if (value === undefined) return <p class="quiet">It has no payload.</p>;
  if (typeof value === "string") return <LongText text={value} />;
  const vector = [value, at(value, "embedding"), at(value, "vector")].find(
    (each) => Array.isArray(each) && each.length >= 32 && each.every((item) => typeof item === "number"),
  ) as number[] | undefined;
  if (!vector) return <JsonTree value={value} />;
  return (
    <>
      <Embeddings values={vector} dimensions={vector.length} />
      <Fold label="As JSON">
        <JsonTree value={value} />
      </Fold>
    </>
  );
}

function ErasedPieces({ count }: { count: number }): JSX.Element | null {
  if (count === 0) return null;
  return (
    <Notice title={`${plural(count, "piece")} of this ${count === 1 ? "is" : "are"} erased`} tone="warn">
      A mark stands where the content was.
    </Notice>
  );
}

export function RawMessage({
  message: { start, headers, bytes, text, erased },
  name,
}: {
  message: HttpMessage;
  name: string;
}): JSX.Element {
  const head = [start, ...Object.entries(headers).map(([header, value]) => `${header}: ${value}`)].join("\n");
  return (
    <>
      <ErasedPieces count={erased.length} />
      <LongText code text={`${head}\n\n${text ?? `(${formatBytes(bytes.length)} that are not text)`}`} />
      {erased.length === 0 && (
        <Download
          name={`${name}.bin`}
          get={() => new Blob([bytes as Uint8Array<ArrayBuffer>])}
          label="Download the body"
        />
      )}
    </>
  );
}

const SHOWN_REFERENCES = 200;

/** Each opens to its content. With few, they start open. */
export function References({
  recording,
  references,
  open = references.length <= 2,
}: {
  recording: Recording;
  references: readonly Reference[];
  open?: boolean;
}): JSX.Element {
  const sorted = references.toSorted((a, b) => a.role.localeCompare(b.role));
  return (
    <>
      {references.length === 0 && <p class="quiet">None.</p>}
      {sorted.slice(0, SHOWN_REFERENCES).map(({ role, bundleHash }) => (
        <Fold
          key={role + bundleHash}
          open={open}
          label={
            <>
              <bdi>{role}</bdi> <code class="quiet">{short(bundleHash)}</code>
            </>
          }
        >
          <ArtifactContent recording={recording} id={bundleHash} name={role} />
          <p class="more">
            <a href={linkTo({ view: "artifacts", item: bundleHash })}>Open this artifact</a>
          </p>
        </Fold>
      ))}
      {references.length > SHOWN_REFERENCES && (
        <p class="quiet">And {references.length - SHOWN_REFERENCES} more, which are under Artifacts.</p>
      )}
    </>
  );
}
