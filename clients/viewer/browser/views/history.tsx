import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { chainsIn, isRunRevision } from "../../../../shared/runs/chain.ts";
import { formatNumber } from "../../../words.ts";
import { Guarded } from "../parts/common.tsx";
import { linkTo } from "../route.ts";
import { Artifacts } from "./artifacts.tsx";
import { Compare } from "./compare.tsx";
import { Revisions } from "./revisions.tsx";
import { Runs } from "./runs.tsx";
import { Timeline, type ViewProps } from "./timeline.tsx";

export function History({ recording, route }: Omit<ViewProps, "chains">): JSX.Element {
  const { executions, revisions, artifacts, isComplete } = recording;
  const hasRuns = useMemo(() => revisions.some(isRunRevision), [revisions]);
  const chains = useMemo(() => (isComplete ? chainsIn(recording) : []), [recording]);
  const tabs = [
    ...(hasRuns ? [{ view: "runs", label: "Runs", count: chains.length, View: Runs }] : []),
    { view: "timeline", label: "Timeline", count: executions.length, View: Timeline },
    { view: "revisions", label: "Revisions", count: revisions.length, View: Revisions },
    { view: "artifacts", label: "Artifacts", count: artifacts.length, View: Artifacts },
    { view: "compare", label: "Compare", count: undefined, View: Compare },
  ];
  const shown = tabs.find(({ view }) => view === route.view) ?? tabs.find(({ count }) => count || !isComplete);
  const { view, View } = shown ?? { view: "timeline", View: Timeline };
  return (
    <>
      <nav class="tabs" aria-label="Views">
        {tabs.map((tab) => (
          <a key={tab.view} href={linkTo({ view: tab.view })} aria-current={tab.view === view ? "page" : undefined}>
            {tab.label}{" "}
            {tab.count !== undefined && (
              <span class="count">
                {formatNumber(tab.count)}
                {isComplete ? "" : "+"}
              </span>
            )}
          </a>
        ))}
      </nav>
      <Guarded key={view}>
        <View recording={recording} chains={chains} route={{ ...route, view }} />
      </Guarded>
    </>
  );
}
