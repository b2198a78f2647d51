// One run: its totals, and then its waterfall or its differences from another.
import type { JSX } from "preact";
import type { Chain } from "../../../../shared/runs/chain.ts";
import { compareRuns } from "../../../../shared/runs/compare.ts";
import { readRun } from "../../../../shared/runs/read-run.ts";
import type { MessageDiff, RunDetail, RunInfo } from "../../../../shared/runs/shapes.ts";
import {
  describeCost,
  describeOutcome,
  formatDuration,
  formatNumber,
  formatTime,
  formatTokens,
  millisecondsBetween,
  plural,
} from "../../../words.ts";
import { Turns } from "../parts/call.tsx";
import { Facts, Loaded, Mark, Notice, type Tone } from "../parts/common.tsx";
import { JsonTree } from "../parts/json-tree.tsx";
import { amend, linkTo } from "../route.ts";
import type { ViewProps } from "./timeline.tsx";
import { Waterfall } from "./waterfall.tsx";

export function toneOf({ finished, exitCode, signal, failures }: RunInfo): Tone {
  return exitCode || signal ? "bad" : failures > 0 ? "warn" : finished ? "good" : "plain";
}

export function RunView({ recording, route, chains, chain }: ViewProps & { chain: Chain }): JSX.Element {
  const other = chains.find(({ name }) => name === route.to);
  const load = () => Promise.all([readRun(chain, recording.artifact), other && readRun(other, recording.artifact)]);
  const heads = [chain, other].map((each) => each?.links.at(-1)?.revisionHash);
  return (
    <Loaded on={[`${chain.name}\n${other?.name}`, ...heads]} load={load}>
      {([run, second]) => (
        <>
          <div class="run-head across">
            <h2>
              <a href={linkTo({ view: "runs" })}>Runs</a> <span class="quiet">/</span> <Mark tone={toneOf(run)} />{" "}
              <bdi>{run.title || run.name}</bdi>
            </h2>
            {chains.length > 1 && (
              <select
                aria-label="Compare with another run"
                value={other?.name ?? ""}
                onChange={({ currentTarget }) => amend({ to: currentTarget.value })}
              >
                <option value="">{other ? "Stop comparing" : "Compare with…"}</option>
                {chains
                  .filter((each) => each !== chain)
                  .slice(0, 500)
                  .map(({ name }) => (
                    <option key={name} value={name}>
                      {name}
                    </option>
                  ))}
              </select>
            )}
            <RunFacts run={run} />
          </div>
          {second ? (
            <Differences diff={compareRuns(run, second)} names={[run.name, second.name]} />
          ) : (
            <Waterfall recording={recording} route={route} run={run} />
          )}
        </>
      )}
    </Loaded>
  );
}

function RunFacts({ run }: { run: RunDetail }): JSX.Element {
  const tools = run.steps.filter(({ kind }) => kind === "tool");
  const failed = tools.filter(({ error }) => error !== undefined).length;
  return (
    <Facts
      rows={[
        ["Outcome", describeOutcome(run)],
        ["Started", formatTime(run.startedAt)],
        ["Took", formatDuration(millisecondsBetween(run.startedAt, run.updatedAt))],
        ["Model calls", formatNumber(run.calls)],
        [
          "Tools",
          tools.length > 0 && (
            <span key="tools" class={failed ? "failed" : ""}>
              {plural(tools.length, "call")}
              {failed > 0 && `, ${failed} failed`}
            </span>
          ),
        ],
        ["Tokens", formatTokens(run)],
        ["Cost", describeCost(run)],
        [
          "Fork of",
          run.forkOf && (
            <a key="fork" href={linkTo({ view: "runs", run: run.forkOf, to: run.name })}>
              {run.forkOf}
            </a>
          ),
        ],
        ["Source", run.source === "spans" && "Spans, with no exact bytes"],
      ]}
    />
  );
}

function Differences({ diff, names }: { diff: MessageDiff; names: [string, string] }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a region that scrolls must take the keyboard
    <section class="page" aria-label="Differences" tabIndex={0}>
      {diff.same && <Notice title="No difference">Both runs hold the same messages.</Notice>}
      {diff.conversations.map(({ title, shared, settings, before, after }, i) => (
        <div key={i} class="difference">
          <h2>
            <bdi>{title}</bdi>
          </h2>
          <p class="quiet">
            {shared === 0 ? "They differ from the start." : `${plural(shared, "message")} the same, and then:`}
          </p>
          <div class="sides">
            {(["before", "after"] as const).map((side, j) => (
              <div key={side} data-side={side}>
                <h3 class="as-is">
                  <bdi>{names[j]}</bdi>
                </h3>
                {settings.length > 0 && (
                  <JsonTree value={Object.fromEntries(settings.map((each) => [each.path, each[side] ?? null]))} />
                )}
                <Turns turns={j === 0 ? before : after} />
                {(j === 0 ? before : after).length === 0 && <p class="quiet">Nothing more.</p>}
              </div>
            ))}
          </div>
        </div>
      ))}
    </section>
  );
}
