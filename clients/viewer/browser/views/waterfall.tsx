// A run's steps against its clock: under their conversations, or for a trace as the tree of its spans.
import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { asTree, byConversation, turnsOfStep } from "../../../../shared/runs/read-run.ts";
import type { RunDetail, RunStep } from "../../../../shared/runs/shapes.ts";
import { preview } from "../../../../shared/runs/text.ts";
import { formatDuration, millisecondsBetween } from "../../../words.ts";
import type { Recording } from "../data/recording.ts";
import { Turns } from "../parts/call.tsx";
import { Fold, Mark, Notice } from "../parts/common.tsx";
import { JsonTree } from "../parts/json-tree.tsx";
import { Split } from "../parts/split.tsx";
import type { Route } from "../route.ts";
import { ExecutionDetail } from "./timeline.tsx";

type Row = { id: string; title: string; steps: RunStep[] } | { id: string; step: RunStep; depth: number };

const DEEPEST_INDENT = 8;
const SHOWN_STEPS = 200;

function rowsOf(run: RunDetail): Row[] {
  if (run.source === "spans") return asTree(run).map((row) => ({ id: row.step.id, ...row }));
  // A lone call needs no heading, and so opens at once.
  if (run.steps.length === 1) return run.steps.map((step) => ({ id: step.id, step, depth: 0 }));
  return byConversation(run).flatMap((group, i) => [
    { id: `conversation-${i}`, ...group },
    ...group.steps.map((step) => ({ id: step.id, step, depth: 0 })),
  ]);
}

export function Waterfall({
  recording,
  route,
  run,
}: {
  recording: Recording;
  route: Route;
  run: RunDetail;
}): JSX.Element {
  const rows = useMemo(() => rowsOf(run), [run]);
  const start = run.steps.map(({ startedAt }) => startedAt).sort()[0] ?? run.startedAt;
  const whole = Math.max(
    1,
    millisecondsBetween(
      start,
      run.steps
        .map(({ finishedAt }) => finishedAt)
        .sort()
        .at(-1) ?? start,
    ),
  );
  const share = (from: string, to: string): string => `${(100 * Math.max(0, millisecondsBetween(from, to))) / whole}%`;
  function stepRow(step: RunStep, depth: number): JSX.Element {
    const { kind, name, error, startedAt, finishedAt, said, answer } = step;
    return (
      <span
        class={`step ${kind}-step${error === undefined ? "" : " bad"}`}
        style={{ paddingLeft: `${Math.min(DEEPEST_INDENT, depth) * 14}px` }}
      >
        <Mark
          tone={error !== undefined ? "bad" : step.warning ? "warn" : "good"}
          label={error === undefined ? "success" : "failure"}
        />
        <bdi class="name">{name}</bdi>
        <bdi class="says">
          {error ??
            (kind === "model" && answer.some(({ parts }) => parts.some((part) => part.kind === "call")) ? "→ " : "") +
              preview(answer.length > 0 ? answer : said)}
        </bdi>
        <span class="end quiet">
          {step.replayed ? "replayed" : formatDuration(millisecondsBetween(startedAt, finishedAt))}
        </span>
        <span class="track">
          <span style={{ left: share(start, startedAt), width: share(startedAt, finishedAt) }} />
        </span>
      </span>
    );
  }
  return (
    <Split
      isDense
      route={route}
      label="steps"
      rows={rows}
      all={rows}
      idOf={({ id }) => id}
      filters={undefined}
      empty={<Notice title="No calls">This run has made none.</Notice>}
      row={(row) => ("step" in row ? stepRow(row.step, row.depth) : <bdi class="heading">{row.title}</bdi>)}
      detail={(row) =>
        "step" in row ? <StepDetail recording={recording} step={row.step} /> : <Transcript steps={row.steps} />
      }
    />
  );
}

function Transcript({ steps }: { steps: readonly RunStep[] }): JSX.Element {
  return (
    <div class="conversation">
      <Turns turns={steps.slice(0, SHOWN_STEPS).flatMap(turnsOfStep)} />
      {steps.length > SHOWN_STEPS && (
        <p class="quiet">These are its first {SHOWN_STEPS} steps. The list has the rest.</p>
      )}
    </div>
  );
}

function StepDetail({ recording, step }: { recording: Recording; step: RunStep }): JSX.Element {
  const { name, error, warning, said, answer, attributes } = step;
  const execution = recording.executions.find(({ executionId }) => executionId === step.executionId);
  const body = (
    <>
      {warning && <Notice title={warning} tone="warn" />}
      <div class="conversation">
        <Turns turns={[...said, ...answer]} />
      </div>
      {attributes !== undefined && (
        <Fold label="The span" open={said.length + answer.length === 0}>
          <JsonTree value={attributes} />
        </Fold>
      )}
    </>
  );
  return (
    <>
      {error !== undefined && (
        <Notice title="Failed" tone="bad">
          {error}
        </Notice>
      )}
      {execution ? (
        <ExecutionDetail recording={recording} execution={execution}>
          {attributes !== undefined && body}
        </ExecutionDetail>
      ) : (
        <>
          <h2>
            <bdi>{name}</bdi>
          </h2>
          {step.kind === "tool" && (
            <p class="quiet">This tool ran inside the program. Here is what the model asked of it, and was told.</p>
          )}
          {body}
        </>
      )}
    </>
  );
}
