import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { formatTime, short } from "../../../words.ts";
import { type LaneRow, layOut } from "../data/lanes.ts";
import { ancestryOf, type Recording, type RevisionRow } from "../data/recording.ts";
import { References } from "../parts/artifact.tsx";
import { Facts } from "../parts/common.tsx";
import { Proof } from "../parts/proof.tsx";
import { NoRows, useMatcher } from "../parts/searching.tsx";
import { Filter, ROW_HEIGHT, Search, Split } from "../parts/split.tsx";
import { linkTo } from "../route.ts";
import type { ViewProps } from "./timeline.tsx";

const LANE_WIDTH = 16;

function Lanes({ row: { lane, joining, passing, hasParent }, count }: { row: LaneRow; count: number }): JSX.Element {
  const x = (position: number): number => (position + 0.5) * LANE_WIDTH;
  const middle = ROW_HEIGHT / 2;
  const line = (position: number, path: string) => <path key={path} class={`lane-${position % 4}`} d={path} />;
  return (
    <svg class="lanes" width={count * LANE_WIDTH} height={ROW_HEIGHT} aria-hidden="true">
      {passing.map((other) => line(other, `M${x(other)} 0V${ROW_HEIGHT}`))}
      {joining.map((other) => line(other, `M${x(other)} 0Q${x(other)} ${middle} ${x(lane)} ${middle}`))}
      {hasParent && line(lane, `M${x(lane)} ${middle}V${ROW_HEIGHT}`)}
      <circle class={`lane-${lane % 4}`} cx={x(lane)} cy={middle} r="4" />
    </svg>
  );
}

function Branches({ recording, at }: { recording: Recording; at: string }): JSX.Element {
  return (
    <>
      {[...recording.branches]
        .filter(([, head]) => head === at)
        .map(([name]) => (
          <bdi key={name} class="tag">
            {name}
          </bdi>
        ))}
    </>
  );
}

export function Revisions({ recording, route }: ViewProps): JSX.Element {
  const { revisions, branches } = recording;
  const matches = useMatcher(recording, route.q);
  const { rows, lanes, laneCount } = useMemo(() => {
    const line = route.branch ? ancestryOf(recording, branches.get(route.branch)) : undefined;
    const rows = revisions
      .filter(
        ({ revisionHash, metadata, artifacts }) =>
          (line?.has(revisionHash) ?? true) &&
          matches([metadata.message, metadata.author, revisionHash, ...metadata.tags], artifacts),
      )
      .reverse();
    // Lines would mislead between rows that a search has picked out.
    const lanes = layOut(route.q ? rows.map(({ revisionHash }) => ({ revisionHash, parentRevisionHash: null })) : rows);
    return { rows, lanes, laneCount: lanes.reduce((most, { lane }) => Math.max(most, lane + 1), 1) };
  }, [recording, route.branch, matches]);
  return (
    <Split
      route={route}
      label="revisions"
      rows={rows}
      all={revisions}
      idOf={({ revisionHash }) => revisionHash}
      filters={
        <>
          <Search route={route} label="Search revisions" />
          <Filter route={route} name="branch" options={branches.keys()} />
        </>
      }
      empty={
        <NoRows route={route} total={revisions.length} what="revisions">
          Make one with <code>threadseal commit</code>.
        </NoRows>
      }
      row={({ revisionHash, metadata }, position) => (
        <>
          <Lanes row={lanes[position] as LaneRow} count={laneCount} />
          <span class="lines">
            <span class="title">
              <bdi>{metadata.message}</bdi>
            </span>
            <span class="quiet">
              <Branches recording={recording} at={revisionHash} />
              <code>{short(revisionHash)}</code> · {formatTime(metadata.timestamp)}
            </span>
          </span>
        </>
      )}
      detail={(revision) => <RevisionDetail recording={recording} revision={revision} />}
    />
  );
}

function RevisionDetail({ recording, revision }: { recording: Recording; revision: RevisionRow }): JSX.Element {
  const { revisionHash, parentRevisionHash: parent, metadata, artifacts } = revision;
  const calls = recording.executions.filter((execution) => execution.revisionHash === revisionHash).slice(0, 50);
  const isHead = [...recording.branches.values()].includes(revisionHash);
  return (
    <>
      <h2>
        <bdi>{metadata.message}</bdi>
      </h2>
      <Facts
        rows={[
          ["Revision", <code key="hash">{revisionHash}</code>],
          ["Branch", isHead && <Branches recording={recording} at={revisionHash} />],
          [
            "Parent",
            parent ? (
              <a key="parent" href={linkTo({ view: "revisions", item: parent })}>
                <code>{short(parent)}</code>
              </a>
            ) : (
              "None"
            ),
          ],
          ["Author", `${metadata.author} (${metadata.source})`],
          ["Time", formatTime(metadata.timestamp)],
          ["Tags", metadata.tags.join(", ")],
          [
            "Executions",
            calls.length > 0 &&
              calls.map(({ executionId, model }) => (
                <a key={executionId} class="spaced" href={linkTo({ view: "timeline", item: executionId })}>
                  {model}
                </a>
              )),
          ],
        ]}
      />
      <p>
        <a class="button" href={linkTo({ view: "compare", from: parent ?? undefined, to: revisionHash })}>
          {parent ? "Compare with its parent" : "Compare with another"}
        </a>
      </p>
      <h3>Artifacts</h3>
      <References recording={recording} references={artifacts} />
      <h3>Record</h3>
      <Proof recording={recording} kind="revision" id={revisionHash} />
    </>
  );
}
