// A store's packages. A package is shown at once as the store tells it, and then from an export that is verified here.
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { hasCode, messageOf } from "../../../../shared/base/errors.ts";
import { MiB } from "../../../../shared/base/limits.ts";
import { keysFor, type PublicKey } from "../../../../shared/proof/keys.ts";
import { formatBytes, formatTime, plural } from "../../../words.ts";
import type { News } from "../data/following.ts";
import { followNews } from "../data/following.ts";
import type { Recording } from "../data/recording.ts";
import { exportPackage, followRecording, listPackages, logSize, trustedKeys } from "../data/store.ts";
import { Loaded, Notice } from "../parts/common.tsx";
import { Search } from "../parts/split.tsx";
import { hrefOf, type Route } from "../route.ts";
import { UnlessDamaged, useFile } from "./file.tsx";
import { History } from "./history.tsx";
import { Banner, type Trust, Verdict } from "./verdict.tsx";

/** A larger package is verified only when someone asks. */
const MOST_ENTRIES_UNASKED = 200_000;
const MOST_BYTES_UNASKED = 256 * MiB;
const SHOWN_PACKAGES = 500;

function StoreFailure({ error }: { error: unknown }): JSX.Element {
  if (!hasCode(error, "ERR_UNAUTHORIZED"))
    return (
      <Notice title="The store cannot show this" tone="bad">
        {messageOf(error)}
      </Notice>
    );
  return (
    <Notice title="This store needs a token" tone="warn">
      A token never goes into a page. Set <code>THREADSEAL_TOKEN</code>, and run{" "}
      <code>threadseal view --url {location.origin}</code>.
    </Notice>
  );
}

export function Packages({ route }: { route: Route }): JSX.Element {
  const wanted = route.q?.trim().toLowerCase() ?? "";
  return (
    <div class="page narrow">
      <Loaded on={[]} load={() => listPackages().catch((error: unknown) => ({ error }))}>
        {(packages) => {
          if ("error" in packages) return <StoreFailure error={packages.error} />;
          if (packages.length === 0)
            return (
              <Notice title="This store is empty">
                Record a program with <code>threadseal run --package NAME -- COMMAND</code>, or drop a file on this
                page.
              </Notice>
            );
          const rows = packages.filter(({ packageId }) => packageId.toLowerCase().includes(wanted));
          return (
            <>
              <h2>{plural(packages.length, "package")}</h2>
              <search class="filters">
                <Search route={route} label="Search packages" />
              </search>
              <ul class="packages">
                {rows.slice(0, SHOWN_PACKAGES).map(({ packageId, createdAt }) => (
                  <li key={packageId}>
                    <a href={hrefOf({ package: packageId })}>
                      <bdi class="title">{packageId}</bdi> <span class="quiet">since {formatTime(createdAt)}</span>
                    </a>
                  </li>
                ))}
              </ul>
              {rows.length === 0 && <p class="quiet">No package's name holds that.</p>}
              {rows.length > SHOWN_PACKAGES && (
                <p class="quiet">The first {SHOWN_PACKAGES} are shown. Search for the others.</p>
              )}
            </>
          );
        }}
      </Loaded>
    </div>
  );
}

/** `entries` is how long the log was. */
type Export =
  { file: Blob; keys: PublicKey[]; entries: number } | { tooLarge: string; entries: number } | { error: unknown };

async function fetchExport(packageId: string, isAsked: boolean, signal: AbortSignal): Promise<Export> {
  const entries = await logSize(packageId);
  if (!isAsked && entries > MOST_ENTRIES_UNASKED) return { tooLarge: plural(entries, "entry"), entries };
  const [{ size, entries: sealed, fetch }, keys] = await Promise.all([exportPackage(packageId, signal), trustedKeys()]);
  if (!isAsked && size > MOST_BYTES_UNASKED) return { tooLarge: formatBytes(size), entries };
  return { file: await fetch(), keys: keysFor(packageId, keys), entries: sealed };
}

export function StorePackage({
  packageId,
  trust,
  route,
}: {
  packageId: string;
  trust: Trust;
  route: Route;
}): JSX.Element {
  const [told, setTold] = useState<{ recording: Recording } | { error: unknown }>();
  const [exported, setExported] = useState<Export>();
  const [isAsked, setAsked] = useState(false);
  const [round, setRound] = useState(0);
  const [news, setNews] = useState<News>();
  useEffect(() => {
    const stop = new AbortController();
    const { promise: shown, resolve: onShown } = withResolver();
    // The first rows come first. The rest of the lists are needed only if no export takes their place.
    const fetching = shown
      .then(() => fetchExport(packageId, isAsked, stop.signal))
      .catch((error: unknown) => ({ error }));
    const paused = fetching.then((result) => {
      if (!stop.signal.aborted) setExported(result);
      if ("file" in result) stop.abort();
    });
    followRecording(packageId, (recording) => [setTold({ recording }), onShown()], paused, stop.signal).catch(
      (error: unknown) => {
        if (!stop.signal.aborted) setTold({ error });
      },
    );
    return () => stop.abort();
  }, [packageId, round]);
  const { check, content } = useFile(exported && "file" in exported ? exported.file : undefined);
  const shown = [content, told].flatMap((each) => (each && "recording" in each ? [each.recording] : []))[0];
  function checkAgain(): void {
    for (const forget of [setExported, setTold, setNews]) forget(undefined);
    setRound(round + 1);
  }
  useEffect(() => {
    if (!shown?.isComplete || !exported || !("entries" in exported) || ("file" in exported && !content)) return;
    const stop = new AbortController();
    followNews(shown, exported.entries, setNews, stop.signal).then(() => stop.signal.aborted || checkAgain());
    return () => stop.abort();
  }, [shown, exported]);
  const failure = [told, exported].find((each) => each && "error" in each) as { error: unknown } | undefined;
  if (failure && (failure === told || hasCode(failure.error, "ERR_PACKAGE_NOT_FOUND")))
    return (
      <div class="page narrow">
        <StoreFailure error={failure.error} />
      </div>
    );

  const recording = news?.recording ?? shown;
  const isOvertaken = news !== undefined && check.state !== "damaged";
  const verifyAnyway = (): void => {
    setAsked(true);
    checkAgain();
  };
  return (
    <>
      {!exported && (
        <Banner tone="plain" title="Checking…">
          The store is exporting the package. Nothing below is proven yet.
        </Banner>
      )}
      {exported && "file" in exported && isOvertaken && (
        <Banner tone="plain" title="Following the store.">
          The newest {plural(news.entries, "entry")} came after the check, and {news.entries === 1 ? "is" : "are"} not
          proven.{" "}
          <button type="button" onClick={checkAgain}>
            Check again
          </button>
        </Banner>
      )}
      {exported && "file" in exported && !isOvertaken && (
        <Verdict
          check={check}
          file={exported.file}
          name="package.tseal"
          trust={{ ...trust, given: { by: "store", keys: [...exported.keys, ...trust.given.keys] } }}
        />
      )}
      {exported && "tooLarge" in exported && (
        <Banner tone="plain" title="Not checked.">
          This is the store's own word.{" "}
          <button type="button" onClick={verifyAnyway}>
            Download and verify {exported.tooLarge}
          </button>
        </Banner>
      )}
      {failure &&
        (hasCode(failure.error, "ERR_STORE_DAMAGED") ? (
          <Banner tone="bad" title="Altered or damaged.">
            {failure.error.message}. <code>threadseal audit</code> lists all that is wrong.
          </Banner>
        ) : (
          <Banner tone="plain" title="Not checked.">
            {messageOf(failure.error)}
          </Banner>
        ))}
      <UnlessDamaged check={check}>
        {recording ? <History recording={recording} route={route} /> : <p class="page quiet">Reading…</p>}
      </UnlessDamaged>
    </>
  );
}

function withResolver(): { promise: Promise<void>; resolve(): void } {
  let resolve = (): void => {};
  const promise = new Promise<void>((given) => {
    resolve = given;
  });
  return { promise, resolve };
}
