// A pack, a MAIF file or an AVJ file.
import type { JSX } from "preact";
import { checkShape, vectorIn } from "../../../../shared/codec/blocks/embeddings.ts";
import type { BlockInfo, FileReader } from "../../../../shared/codec/container/file.ts";
import { formatBytes, formatTime } from "../../../words.ts";
import { blobOf } from "../data/file-recording.ts";
import { Facts, Guarded, Loaded } from "../parts/common.tsx";
import { Bytes, Embeddings, Pixels, Stored } from "../parts/content.tsx";
import { JsonTree } from "../parts/json-tree.tsx";
import { NoRows } from "../parts/searching.tsx";
import { Filter, Search, Split } from "../parts/split.tsx";
import type { Route } from "../route.ts";

export interface BlockFile {
  reader: FileReader;
  blocks: BlockInfo[];
}

const nameOf = ({ id, metadata: { name, title } }: BlockInfo): string =>
  [name, title].find((each) => typeof each === "string") ?? `Block ${id}`;

export function Blocks({ file, route }: { file: BlockFile; route: Route }): JSX.Element {
  // An AVJ file is its picture, so that comes first.
  const blocks = file.blocks.toSorted(
    (a, b) => Number(b.metadata.avj === "pixels") - Number(a.metadata.avj === "pixels"),
  );
  const wanted = route.q?.trim().toLowerCase() ?? "";
  const rows = blocks.filter(
    (block) =>
      (route.kind ?? block.type) === block.type && `${nameOf(block)} ${block.sha256}`.toLowerCase().includes(wanted),
  );
  return (
    <Split
      route={route}
      label="blocks"
      rows={rows}
      all={blocks}
      idOf={({ id }) => String(id)}
      filters={
        <>
          <Search route={route} label="Search blocks by name" />
          <Filter route={route} name="kind" options={blocks.map(({ type }) => type)} />
        </>
      }
      empty={
        <NoRows route={route} total={blocks.length} what="blocks">
          This file is signed, but holds nothing.
        </NoRows>
      }
      row={(block) => (
        <>
          <span class="lines">
            <span class="title">
              <bdi>{nameOf(block)}</bdi>
            </span>
            <bdi class="quiet">{block.type}</bdi>
          </span>
          <span class="quiet end">{formatBytes(block.size)}</span>
        </>
      )}
      detail={(block) => (
        <>
          <h2>
            <bdi>{nameOf(block)}</bdi>
          </h2>
          <Facts
            rows={[
              ["Type", block.type],
              [
                "Added",
                [block.time && formatTime(block.time), block.agent && `by ${block.agent}`].filter(Boolean).join(" "),
              ],
              ["SHA-256", <code key="hash">{block.sha256}</code>],
            ]}
          />
          <h3>Content</h3>
          <Stored
            id={`${block.sha256} ${block.id}`}
            name={nameOf(block)}
            size={block.size}
            get={() => blobOf(file.reader.data(block.id))}
          >
            {(bytes) => (
              <Guarded>
                <BlockContent file={file} block={block} bytes={bytes} />
              </Guarded>
            )}
          </Stored>
          {Object.keys(block.metadata).length > 0 && (
            <>
              <h3>Metadata</h3>
              <JsonTree value={block.metadata} />
            </>
          )}
        </>
      )}
    />
  );
}

function BlockContent({ file, block, bytes }: { file: BlockFile; block: BlockInfo; bytes: Uint8Array }): JSX.Element {
  const { type, metadata, sha256 } = block;
  if (type === "embeddings" && bytes.length > 0)
    return <Embeddings values={vectorIn(bytes)} dimensions={checkShape(metadata, bytes.length, "It").dimensions} />;
  const [width, height] = [Number(metadata.width), Number(metadata.height)];
  if (metadata.avj !== "pixels" || width * height * 3 !== bytes.length || bytes.length === 0) {
    const alt = [metadata.altText, metadata.alt].find((each) => typeof each === "string");
    return (
      <figure>
        <Bytes bytes={bytes} alt={alt ?? `The picture ${nameOf(block)}`} />
        {alt && <figcaption>{alt}</figcaption>}
      </figure>
    );
  }
  const caption = file.blocks.find((other) => other.metadata.avj === "altText");
  return (
    <Loaded on={[sha256]} load={async () => (caption ? (await blobOf(file.reader.data(caption.id))).text() : "")}>
      {(alt) => (
        <figure>
          <Pixels bytes={bytes} width={width} height={height} alt={alt || "A picture with no alt text"} />
          <figcaption>{alt || "It has no alt text."}</figcaption>
        </figure>
      )}
    </Loaded>
  );
}
