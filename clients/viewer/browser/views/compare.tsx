import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { answerOf } from "../../../../shared/calls/conversation.ts";
import { eventsIn, tryJson } from "../../../../shared/calls/events.ts";
import { blobInfoOf } from "../../../../shared/records/artifact.ts";
import {
  DiffBudget,
  type Difference,
  diffJson,
  diffReferences,
  type RoleChange,
} from "../../../../shared/records/diff.ts";
import type { Json } from "../../../../shared/records/json.ts";
import { formatTime, plural, short } from "../../../words.ts";
import { httpMessageIn } from "../data/messages.ts";
import type { Recording, RevisionRow } from "../data/recording.ts";
import { ArtifactContent } from "../parts/artifact.tsx";
import { Fold, Guarded, Loaded, Notice } from "../parts/common.tsx";
import { JsonTree } from "../parts/json-tree.tsx";
import { amend } from "../route.ts";
import type { ViewProps } from "./timeline.tsx";

const SHOWN_CHANGES = 200;
const OPEN_CHANGES = 6;

function find({ revisions, branches }: Recording, name: string | undefined): RevisionRow | undefined {
  const start = name && (branches.get(name) ?? name.trim().toLowerCase());
  return start ? revisions.find(({ revisionHash }) => revisionHash.startsWith(start)) : undefined;
}

export function Compare({ recording, route }: ViewProps): JSX.Element {
  const { revisions, branches } = recording;
  const to = route.to === undefined ? revisions.at(-1) : find(recording, route.to);
  const from = find(recording, route.from ?? to?.parentRevisionHash ?? undefined);
  if (revisions.length < 2)
    return (
      <div class="page">
        <Notice title="Nothing to compare">It takes two revisions, and this package has {revisions.length}.</Notice>
      </div>
    );
  const picker = (name: "from" | "to", label: string, revision: RevisionRow | undefined) => (
    <label>
      {label}
      <input
        list="revision-names"
        placeholder="A branch or a hash"
        spellcheck={false}
        defaultValue={route[name]?.replace(/^([0-9a-f]{12})[0-9a-f]{52}$/, "$1") ?? short(revision?.revisionHash ?? "")}
        onInput={({ currentTarget: { value } }) => amend({ [name]: value || " " })}
      />
      <span class="title">
        {revision ? <bdi>{revision.metadata.message}</bdi> : "Name a branch, or the start of a revision's hash."}
      </span>
      <span class="quiet">
        {revision && `${revision.metadata.author} · ${formatTime(revision.metadata.timestamp)}`}
      </span>
    </label>
  );
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a region that scrolls must take the keyboard
    <section class="page" aria-label="Comparison" tabIndex={0}>
      <div class="sides pickers">
        {picker("from", "Before", from)}
        {picker("to", "After", to)}
      </div>
      <datalist id="revision-names">
        {[...branches.keys()].slice(0, 200).map((name) => (
          <option key={name} value={name} />
        ))}
        {revisions
          .slice(-200)
          .reverse()
          .map(({ revisionHash, metadata }) => (
            <option key={revisionHash} value={short(revisionHash)} label={metadata.message.slice(0, 60)} />
          ))}
      </datalist>
      {from && to && (
        <Guarded key={from.revisionHash + to.revisionHash}>
          <Changes recording={recording} from={from} to={to} />
        </Guarded>
      )}
    </section>
  );
}

function Changes({ recording, from, to }: { recording: Recording; from: RevisionRow; to: RevisionRow }): JSX.Element {
  const changes = useMemo(() => diffReferences(from.artifacts, to.artifacts), [from, to]);
  if (changes.length === 0)
    return <Notice title="No difference">Both hold the same artifacts in the same roles.</Notice>;
  const same = to.artifacts.length - changes.filter(({ after }) => after).length;
  return (
    <>
      <h2>
        {plural(changes.length, "artifact")} {changes.length === 1 ? "differs" : "differ"}{" "}
        {same > 0 && <span class="quiet">{same} the same</span>}
      </h2>
      {changes.slice(0, SHOWN_CHANGES).map((change, i) => (
        <Fold
          key={i}
          open={i < OPEN_CHANGES}
          label={
            <>
              <bdi>{change.role}</bdi>{" "}
              <span class="quiet">{!change.before ? "added" : !change.after ? "removed" : "changed"}</span>
            </>
          }
        >
          <Change recording={recording} change={change} />
        </Fold>
      ))}
      {changes.length > SHOWN_CHANGES && <p class="quiet">The first {SHOWN_CHANGES} are shown.</p>}
    </>
  );
}

/** What a person means by an artifact: a call's body rather than its list of pieces. Undefined for bytes, and for what is erased. */
async function comparable(recording: Recording, id: string | null): Promise<Json | undefined> {
  const bundle = id ? await recording.artifact(id) : undefined;
  if (!bundle || blobInfoOf(bundle)) return undefined;
  const message = await httpMessageIn(bundle, recording.artifact);
  if (!message) return bundle.payload ?? null;
  const answer = answerOf(eventsIn(message.bytes, message.headers["content-type"]));
  return answer.length > 0
    ? { start: message.start, answer: answer as unknown as Json }
    : { start: message.start, body: tryJson(message.text) ?? message.text ?? null };
}

function Change({
  recording,
  change: { role, before, after },
}: {
  recording: Recording;
  change: RoleChange;
}): JSX.Element {
  async function load(): Promise<{ differences: Difference[]; truncated: boolean }> {
    const [a, b, budget] = [await comparable(recording, before), await comparable(recording, after), new DiffBudget()];
    return {
      differences: a === undefined || b === undefined ? [] : diffJson(a, b, "", budget),
      truncated: budget.truncated,
    };
  }
  const side = (id: string | null) =>
    id && (
      <div>
        <ArtifactContent recording={recording} id={id} name={role} />
      </div>
    );
  const cell = (value: Json | undefined, kind: string, note?: string) => (
    <td class={value === undefined ? "" : kind}>
      {value === undefined ? <span class="quiet">{note ?? "Absent"}</span> : <JsonTree value={value} />}
    </td>
  );
  return (
    <Loaded on={[`${before} ${after}`, recording.artifact]} load={load}>
      {({ differences, truncated }) =>
        differences.length === 0 ? (
          <div class={before && after ? "sides" : "sides single"}>
            {side(before)}
            {side(after)}
          </div>
        ) : (
          <table class="differences">
            <thead>
              <tr>
                <th scope="col">Field</th>
                <th scope="col">Before</th>
                <th scope="col">After</th>
              </tr>
            </thead>
            <tbody>
              {differences.map(({ path, before, after, note }) => (
                <tr key={path}>
                  <th scope="row">
                    <code>{path || "The whole value"}</code>
                  </th>
                  {cell(before, "before", note)}
                  {cell(after, "after", note)}
                </tr>
              ))}
            </tbody>
            {truncated && <caption>More differs than is listed.</caption>}
          </table>
        )
      }
    </Loaded>
  );
}
