// Shows bytes by what they are, never by what they claim. Markup of any kind is shown as its text.
import type { JSX } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import { fromUtf8 } from "../../../../shared/base/bytes.ts";
import { MiB } from "../../../../shared/base/limits.ts";
import { tryJson } from "../../../../shared/calls/events.ts";
import { formatBytes, formatNumber } from "../../../words.ts";
import { Download, Facts, Loaded, LongText } from "./common.tsx";
import { JsonTree } from "./json-tree.tsx";

/** Anything larger is only offered as a download. */
export const MOST_SHOWN_BYTES = 32 * MiB;

const PICTURES: [RegExp, string][] = [
  [/^\x89PNG/, "image/png"],
  [/^\xff\xd8\xff/, "image/jpeg"],
  [/^GIF8[79]a/, "image/gif"],
  [/^RIFF....WEBP/s, "image/webp"],
  [/^....ftypavif/s, "image/avif"],
];

function pictureType(bytes: Uint8Array): string | undefined {
  const start = String.fromCharCode(...bytes.subarray(0, 12));
  return PICTURES.find(([magic]) => magic.test(start))?.[1];
}

function Picture({ bytes, type, alt }: { bytes: Uint8Array; type: string; alt: string }): JSX.Element {
  const url = useMemo(() => URL.createObjectURL(new Blob([bytes as Uint8Array<ArrayBuffer>], { type })), [bytes, type]);
  useEffect(() => () => URL.revokeObjectURL(url), [url]);
  return <img class="picture" src={url} alt={alt} />;
}

/** Rows of red, green and blue bytes, as AVJ has them. */
export function Pixels({
  bytes,
  width,
  height,
  alt,
}: {
  bytes: Uint8Array;
  width: number;
  height: number;
  alt: string;
}): JSX.Element {
  const canvas = useRef<HTMLCanvasElement>(null);
  useEffect(() => {
    const image = new ImageData(width, height);
    for (let i = 0; i < image.data.length; i++) image.data[i] = i % 4 === 3 ? 255 : Number(bytes[i - (i >> 2)]);
    canvas.current?.getContext("2d")?.putImageData(image, 0, 0);
  }, [bytes, width, height]);
  return (
    <canvas
      class={width < 200 ? "picture small" : "picture"}
      ref={canvas}
      width={width}
      height={height}
      role="img"
      aria-label={alt}
    />
  );
}

export function Bytes({ bytes, alt }: { bytes: Uint8Array; alt: string }): JSX.Element {
  const type = pictureType(bytes);
  const text = useMemo(() => (type || bytes.includes(0) ? undefined : fromUtf8(bytes)), [bytes, type]);
  const json = useMemo(() => (/^\s*[[{]/.test(text ?? "") ? tryJson(text) : undefined), [text]);
  if (type) return <Picture bytes={bytes} type={type} alt={alt} />;
  if (json !== undefined) return <JsonTree value={json} />;
  if (text) return <LongText text={text} code />;
  return (
    <p class="quiet">
      {bytes.length === 0 ? "It is empty." : `${formatBytes(bytes.length)} that are neither text nor a picture.`}
    </p>
  );
}

interface StoredProps {
  /** Tells this content from any other. */
  id: string;
  name: string;
  size: number;
  get(): Promise<Blob>;
  children(bytes: Uint8Array): JSX.Element;
}

/** Bytes that have to be fetched, with a way to save them. */
export function Stored({ id, name, size, get, children }: StoredProps): JSX.Element {
  return (
    <>
      {size > MOST_SHOWN_BYTES ? (
        <p class="quiet">At {formatBytes(size)}, it is too large to show here.</p>
      ) : (
        <Loaded on={[id]} load={async () => new Uint8Array(await (await get()).arrayBuffer())}>
          {children}
        </Loaded>
      )}
      <Download name={name.split("/").at(-1) || "download"} get={get} label={`Download ${formatBytes(size)}`} />
    </>
  );
}

const PLOTTED = 256;

export function Embeddings({ values, dimensions }: { values: ArrayLike<number>; dimensions: number }): JSX.Element {
  let [least, most, squares] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, 0];
  for (let i = 0; i < values.length; i++)
    [least, most] = [Math.min(least, Number(values[i])), Math.max(most, Number(values[i]))];
  for (let i = 0; i < dimensions; i++) squares += Number(values[i]) ** 2;
  const first = Array.from({ length: Math.min(dimensions, PLOTTED) }, (_, i) => Number(values[i]));
  const scale = Math.max(...first.map(Math.abs), Number.MIN_VALUE);
  const count = values.length / dimensions;
  const which = count === 1 ? "its" : "the first vector's";
  return (
    <>
      <Facts
        rows={[
          ["Shape", `${formatNumber(count)} × ${formatNumber(dimensions)} dimensions`],
          ["Values", `${least.toPrecision(3)} to ${most.toPrecision(3)}`],
          [count === 1 ? "Length" : "Length of the first", Math.sqrt(squares).toPrecision(4)],
        ]}
      />
      <svg
        class="plot"
        viewBox={`0 -1 ${first.length} 2`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`A plot of ${which} first ${first.length} values`}
      >
        <path
          d={first.map((value, i) => (Number.isFinite(value) ? `M${i + 0.1} 0v${-value / scale}h.8V0z` : "")).join("")}
        />
      </svg>
    </>
  );
}
