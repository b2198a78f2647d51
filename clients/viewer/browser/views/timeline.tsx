import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { isHttpCall, usageOf } from "../../../../shared/calls/call.ts";
import { at } from "../../../../shared/calls/events.ts";
import type { ExecutionContent } from "../../../../shared/records/execution.ts";
import type { Chain } from "../../../../shared/runs/chain.ts";
import { formatDuration, formatTime, formatTokens, short } from "../../../words.ts";
import { ancestryOf, type Recording } from "../data/recording.ts";
import { References } from "../parts/artifact.tsx";
import { Call } from "../parts/call.tsx";
import type { Children } from "../parts/common.tsx";
import { Facts, Fold, Mark } from "../parts/common.tsx";
import { JsonTree } from "../parts/json-tree.tsx";
import { Proof } from "../parts/proof.tsx";
import { NoRows, useMatcher } from "../parts/searching.tsx";
import { Filter, Search, Split } from "../parts/split.tsx";
import { linkTo, type Route } from "../route.ts";

export interface ViewProps {
  recording: Recording;
  route: Route;
  /** None until the recording is complete. */
  chains: Chain[];
}

const durationOf = ({ startedAt, finishedAt }: ExecutionContent): number =>
  Date.parse(finishedAt) - Date.parse(startedAt);

const tokensOf = (execution: ExecutionContent): string => formatTokens(usageOf(execution));

export function Timeline({ recording, route }: ViewProps): JSX.Element {
  const { executions, branches } = recording;
  const matches = useMatcher(recording, route.q);
  const rows = useMemo(() => {
    const line = route.branch ? ancestryOf(recording, branches.get(route.branch)) : undefined;
    return executions.filter(
      ({ executionId, provider, model, status, revisionHash, inputArtifacts, outputArtifacts }) =>
        (route.status ?? status) === status &&
        (route.model ?? model) === model &&
        (line?.has(revisionHash) ?? true) &&
        matches([model, provider, executionId], [...inputArtifacts, ...outputArtifacts]),
    );
  }, [recording, route.status, route.model, route.branch, matches]);
  const { longest, models, statuses } = useMemo(
    () => ({
      longest: executions.reduce((most, each) => Math.max(most, durationOf(each)), 1),
      models: new Set(executions.map(({ model }) => model)),
      statuses: new Set(executions.map(({ status }) => status)),
    }),
    [executions],
  );
  return (
    <Split
      route={route}
      label="executions"
      rows={rows}
      all={executions}
      idOf={({ executionId }) => executionId}
      filters={
        <>
          <Search route={route} label="Search calls" />
          <Filter route={route} name="status" options={statuses} />
          <Filter route={route} name="model" options={models} />
          <Filter route={route} name="branch" options={branches.keys()} />
        </>
      }
      empty={
        <NoRows route={route} total={executions.length} what="executions">
          Record a program's model calls with <code>threadseal run</code>.
        </NoRows>
      }
      row={(execution) => (
        <>
          <Mark tone={execution.status === "success" ? "good" : "bad"} label={execution.status} />
          <span class="lines">
            <span class="title">
              <bdi>{execution.model}</bdi> <bdi class="quiet">{execution.provider}</bdi>
            </span>
            <span class="quiet">
              {[execution.startedAt.slice(11, 19), tokensOf(execution)].filter(Boolean).join(" · ")}
            </span>
          </span>
          <span class="duration">
            {formatDuration(durationOf(execution))}
            <span class="bar">
              <span style={{ width: `${Math.max(2, (100 * durationOf(execution)) / longest)}%` }} />
            </span>
          </span>
        </>
      )}
      detail={(execution) => <ExecutionDetail recording={recording} execution={execution} />}
    />
  );
}

/** `children` show its content, in place of its artifacts. */
export function ExecutionDetail({
  recording,
  execution,
  children,
}: Children & { recording: Recording; execution: ExecutionContent }): JSX.Element {
  const { executionId, provider, model, status, startedAt, revisionHash, parameters, promptHash } = execution;
  const httpStatus = at(parameters, "call", "httpStatus");
  return (
    <>
      <h2>
        <bdi>{model}</bdi> <bdi class="quiet">{provider}</bdi>
      </h2>
      <div class="across">
        <Facts
          rows={[
            [
              "Status",
              <span key="status" class={status === "success" ? "" : "failed"}>
                {status}
                {typeof httpStatus === "number" && httpStatus !== 200 && ` (${httpStatus})`}
              </span>,
            ],
            ["Started", formatTime(startedAt)],
            ["Took", formatDuration(durationOf(execution))],
            ["Tokens", tokensOf(execution)],
            [
              "Revision",
              <a key="revision" href={linkTo({ view: "revisions", item: revisionHash })}>
                <code>{short(revisionHash)}</code>
              </a>,
            ],
          ]}
        />
      </div>
      {children ||
        (isHttpCall(execution) ? (
          <Call recording={recording} execution={execution} />
        ) : (
          <>
            <h3>Inputs</h3>
            <References recording={recording} references={execution.inputArtifacts} />
            <h3>Outputs</h3>
            <References recording={recording} references={execution.outputArtifacts} />
          </>
        ))}
      <h3>Record</h3>
      <Fold label="Parameters and ids">
        <JsonTree value={{ executionId, promptHash, parameters }} />
      </Fold>
      <Proof recording={recording} kind="execution" id={executionId} />
    </>
  );
}
