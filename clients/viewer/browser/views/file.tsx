// One file: its verdict first, then its content.
import type { ComponentChildren, JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../../../shared/base/errors.ts";
import { blobSource } from "../../../../shared/base/range-source.ts";
import type { BlockInfo } from "../../../../shared/codec/container/file.ts";
import { FORMATS, recognize } from "../../../../shared/codec/formats.ts";
import { type Check, startCheck } from "../data/checking.ts";
import { readRecording } from "../data/file-recording.ts";
import type { Recording } from "../data/recording.ts";
import { Notice } from "../parts/common.tsx";
import type { Route } from "../route.ts";
import { type BlockFile, Blocks } from "./blocks.tsx";
import { History } from "./history.tsx";
import { type Trust, Verdict } from "./verdict.tsx";

type Content = { recording: Recording } | { file: BlockFile } | { error: string };

async function readContent(blob: Blob, onStart: (content: Content) => void): Promise<Content> {
  const { format, source } = await recognize(blobSource(blob));
  const reader = await FORMATS[format].open(source);
  if (reader.info.kind === "export")
    return { recording: await readRecording(reader, (recording) => onStart({ recording })) };
  const blocks: BlockInfo[] = [];
  for await (const block of reader.blocks()) blocks.push(block);
  return { file: { reader, blocks } };
}

/** Checks a file and reads it, side by side. A result is never shown for another file than its own. */
export function useFile(file: Blob | undefined): { check: Check; content?: Content } {
  const [check, setCheck] = useState<[Blob, Check]>();
  const [content, setContent] = useState<[Blob, Content]>();
  useEffect(() => {
    if (!file) return;
    const stop = startCheck(file, (latest) => setCheck([file, latest]));
    let isCurrent = true;
    const show = (read: Content): unknown => isCurrent && setContent([file, read]);
    readContent(file, show)
      .catch((error: unknown) => ({ error: messageOf(error) }))
      .then(show);
    return () => {
      isCurrent = false;
      stop();
    };
  }, [file]);
  return {
    check: check && check[0] === file ? check[1] : { state: "checking" },
    content: content && content[0] === file ? content[1] : undefined,
  };
}

/** Puts the faults in the content's place, unless someone asks to see it all the same. */
export function UnlessDamaged({ check, children }: { check: Check; children: ComponentChildren }): JSX.Element {
  const [isShown, setShown] = useState(false);
  if (check.state === "unreadable")
    return (
      <div class="page">
        <Notice title="This file cannot be read here">
          The viewer opens .tseal, .maif and .avj files. Drop another on this page.
        </Notice>
      </div>
    );
  if (check.state !== "damaged" || isShown) return <>{children}</>;
  return (
    <div class="page">
      <h2>What is wrong, and where</h2>
      <ul class="faults">
        {check.faults.map(({ message }, i) => (
          <li key={i}>{message}</li>
        ))}
      </ul>
      <p class="quiet">This is not the file that was signed. Ask for another copy, and rely on nothing in this one.</p>
      <button type="button" onClick={() => setShown(true)}>
        Show what can still be read
      </button>
    </div>
  );
}

export function FileView({
  file,
  name,
  trust,
  route,
}: {
  file: Blob;
  name: string;
  trust: Trust;
  route: Route;
}): JSX.Element {
  const { check, content } = useFile(file);
  return (
    <>
      <Verdict check={check} trust={trust} file={file} name={name} />
      <UnlessDamaged check={check}>
        {!content && <p class="page quiet">Reading…</p>}
        {content && "recording" in content && <History recording={content.recording} route={route} />}
        {content && "file" in content && <Blocks file={content.file} route={route} />}
        {content && "error" in content && (
          <div class="page">
            <Notice title="Its content cannot be read" tone="bad">
              {content.error}
            </Notice>
          </div>
        )}
      </UnlessDamaged>
    </>
  );
}
