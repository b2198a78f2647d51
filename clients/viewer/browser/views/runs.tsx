import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { RunInfo } from "../../../../shared/runs/shapes.ts";
import { usageBy } from "../../../../shared/runs/spending.ts";
import { summarize } from "../../../../shared/runs/summary.ts";
import {
  describeCost,
  describeOutcome,
  formatCost,
  formatDuration,
  formatNumber,
  formatTime,
  formatTokens,
  millisecondsBetween,
  plural,
} from "../../../words.ts";
import { Fold, Loaded, Mark, Notice } from "../parts/common.tsx";
import { NoRows, useMatcher } from "../parts/searching.tsx";
import { Search } from "../parts/split.tsx";
import { linkTo } from "../route.ts";
import { RunView, toneOf } from "./run.tsx";
import type { ViewProps } from "./timeline.tsx";

const SHOWN_RUNS = 100;

export function Runs(props: ViewProps): JSX.Element {
  const { recording, route, chains } = props;
  if (!recording.isComplete)
    return <p class="page quiet">Reading… {plural(recording.executions.length, "call")} so far.</p>;
  if (route.run === undefined) return <RunList {...props} />;
  const chain = chains.find(({ name }) => name === route.run);
  if (chain) return <RunView {...props} chain={chain} />;
  return (
    <div class="page">
      <Notice title="This link names no run here" />
    </div>
  );
}

function RunList({ recording, route, chains }: ViewProps): JSX.Element {
  const [most, setMost] = useState(SHOWN_RUNS);
  const matches = useMatcher(recording, route.q);
  const found = useMemo(
    () =>
      chains.filter(({ name, links }) =>
        links.some(({ revision }) => matches([name, revision.metadata.message], revision.artifacts)),
      ),
    [chains, matches],
  );
  const load = () => Promise.all(found.slice(0, most).map((chain) => summarize(chain, recording.artifact)));
  return (
    <div class="page">
      <search class="filters">
        <Search route={route} label="Search runs" />
      </search>
      <Loaded on={[recording.packageId, found, most]} load={load}>
        {(runs) =>
          runs.length === 0 ? (
            <NoRows route={route} total={chains.length} what="runs">
              This file holds calls of a run, but not its branch. They are under Timeline.
            </NoRows>
          ) : (
            <>
              <ul class="runs" aria-label="Runs">
                {runs.map((run) => (
                  <RunRow key={run.name} run={run} />
                ))}
              </ul>
              {found.length > runs.length && (
                <button type="button" onClick={() => setMost(most * 5)}>
                  Show more of the {plural(found.length, "run")}
                </button>
              )}
              <Fold
                label={`Tokens and cost of ${runs.length === 1 ? "this run" : `these ${plural(runs.length, "run")}`}`}
              >
                <Totals runs={runs} by="model" />
                <Totals runs={runs} by="day" />
              </Fold>
            </>
          )
        }
      </Loaded>
    </div>
  );
}

function RunRow({ run }: { run: RunInfo }): JSX.Element {
  const models = [...new Set(run.usage.map(({ model }) => model))];
  return (
    <li>
      <a href={linkTo({ view: "runs", run: run.name })}>
        <Mark tone={toneOf(run)} />
        <span class="lines">
          <bdi class="title">{run.title || run.name}</bdi>
          <span class="quiet">
            {formatTime(run.startedAt)}
            {models.length > 0 && <bdi> · {models.join(", ")}</bdi>}
            {run.title && <bdi> · {run.name}</bdi>}
          </span>
        </span>
        <span class="figures">
          <span class={toneOf(run) === "bad" ? "failed" : ""}>{describeOutcome(run)}</span>
          <span>{formatDuration(millisecondsBetween(run.startedAt, run.updatedAt))}</span>
          <span>{plural(run.calls + run.toolCalls, "call")}</span>
          <span>{formatTokens(run)}</span>
          <span>{describeCost(run)}</span>
        </span>
      </a>
    </li>
  );
}

function Totals({ runs, by }: { runs: readonly RunInfo[]; by: "model" | "day" }): JSX.Element {
  return (
    <table class="totals">
      <thead>
        <tr>
          {[`By ${by}`, "Calls", "Tokens", "Estimated cost"].map((name) => (
            <th key={name} scope="col">
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {usageBy(
          runs.flatMap(({ usage }) => usage),
          by,
        ).map((row) => (
          <tr key={row[by]}>
            <th scope="row">
              <bdi>{row[by]}</bdi>
            </th>
            <td>{formatNumber(row.calls)}</td>
            <td>{formatTokens(row)}</td>
            <td>{formatCost(row.cost)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
