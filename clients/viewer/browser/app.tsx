import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "../../../shared/base/errors.ts";
import { fromBase64 } from "../../../shared/base/platform.ts";
import type { AnchorTrust } from "../../../shared/codec/history/judge-anchors.ts";
import type { PublicKey } from "../../../shared/proof/keys.ts";
import { FILE_ID, type PageSettings } from "../settings.ts";
import { download } from "./data/store.ts";
import { Notice } from "./parts/common.tsx";
import { hrefOf, useRoute } from "./route.ts";
import { FileView } from "./views/file.tsx";
import { Packages, StorePackage } from "./views/store.tsx";
import type { Trust } from "./views/verdict.tsx";

async function ownFile({ source, fileName = "file" }: PageSettings): Promise<File> {
  const embedded = () => fromBase64(document.getElementById(FILE_ID)?.textContent ?? "") as Uint8Array<ArrayBuffer>;
  return new File([source === "report" ? embedded() : await download("file")], fileName);
}

/** Whether a file is being dragged over the page. */
function useDrop(open: (file: File) => void): boolean {
  const [isOver, setOver] = useState(false);
  useEffect(() => {
    const listener = (event: DragEvent): void => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      // Left alone, the browser would open the file itself, and run it if it is a page.
      event.preventDefault();
      setOver(event.type === "dragover");
      const file = event.type === "drop" && event.dataTransfer.files[0];
      if (file) open(file);
    };
    for (const type of ["dragover", "dragleave", "drop"] as const) addEventListener(type, listener);
  }, []);
  return isOver;
}

export function App({ settings }: { settings: PageSettings }): JSX.Element {
  const route = useRoute();
  const chooser = useRef<HTMLInputElement>(null);
  const [opened, setOpened] = useState<{ file: File; serial: number }>();
  const [failure, setFailure] = useState<string>();
  const [pasted, setPasted] = useState<PublicKey[]>([]);
  const [pastedAnchors, pasteAnchors] = useState<AnchorTrust>({});
  function open(file: File): void {
    location.hash = "";
    setOpened((earlier) => ({ file, serial: (earlier?.serial ?? 0) + 1 }));
  }
  const isOver = useDrop(open);
  useEffect(() => {
    if (settings.source !== "store")
      ownFile(settings).then(
        (file) => setOpened({ file, serial: 0 }),
        (error: unknown) => setFailure(messageOf(error)),
      );
  }, []);

  const isStore = settings.source === "store";
  const place = opened?.file.name ?? (isStore ? (route.package ?? "Packages") : settings.fileName);
  useEffect(() => {
    document.title = `${place} · Threadseal`;
  }, [place]);
  const trust: Trust = {
    given: { keys: settings.keys ?? [], by: settings.source === "report" ? "report" : "command" },
    pasted,
    paste: (keys) => setPasted([...new Set([...pasted, ...keys])]),
    anchors: { given: settings.anchors ?? {}, pasted: pastedAnchors, paste: pasteAnchors },
  };
  return (
    <>
      <header>
        <span class="brand">Threadseal</span>
        {isStore && (opened || route.package) && (
          <a class="up" href={hrefOf({})} onClick={() => setOpened(undefined)}>
            Packages
          </a>
        )}
        <h1>
          <bdi>{place}</bdi>
        </h1>
        <button type="button" onClick={() => chooser.current?.click()}>
          Open a file
        </button>
        <input
          type="file"
          hidden
          ref={chooser}
          onChange={({ currentTarget: { files } }) => files?.[0] && open(files[0])}
        />
      </header>
      <main>
        {opened && (
          <FileView key={opened.serial} file={opened.file} name={opened.file.name} trust={trust} route={route} />
        )}
        {!opened &&
          isStore &&
          (route.package ? (
            <StorePackage key={route.package} packageId={route.package} trust={trust} route={route} />
          ) : (
            <Packages route={route} />
          ))}
        {!opened && failure && (
          <div class="page narrow">
            <Notice title="The file did not load" tone="bad">
              {failure}
            </Notice>
          </div>
        )}
        {isOver && <p class="drop">Drop a .tseal, .maif or .avj file. It stays on this machine.</p>}
      </main>
    </>
  );
}
