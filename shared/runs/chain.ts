import { RECORDER } from "../calls/call.ts";
import { INTAKE, SPAN_ROLES } from "../calls/spans/span.ts";
import type { ExecutionContent } from "../records/execution.ts";
import type { RevisionContent } from "../records/revision.ts";

export interface Link {
  revisionHash: string;
  revision: RevisionContent;
  executions: ExecutionContent[];
}

export interface Chain {
  name: string;
  /** Oldest first, and never empty. */
  links: Link[];
}

export function isRunRevision({ metadata }: RevisionContent): boolean {
  return metadata.createdBy === RECORDER || metadata.createdBy === INTAKE;
}

export function isTrace(links: readonly Link[]): boolean {
  return links.at(-1)?.revision.metadata.createdBy === INTAKE;
}

/** How many executions were committed with a run's revision. */
export function callsOn({ metadata, artifacts }: RevisionContent): number {
  if (metadata.createdBy === INTAKE) return artifacts.filter(({ role }) => role === SPAN_ROLES.call).length;
  return metadata.source === "ai" ? 1 : 0;
}

/** The hashes of the chain's artifacts in a role, oldest first. */
export function namedIn(links: readonly Link[], wanted: string): string[] {
  return links.flatMap(({ revision }) =>
    revision.artifacts.flatMap(({ role, bundleHash }) => (role === wanted ? bundleHash : [])),
  );
}

/** Its lists are in log order. */
export interface HeldHistory {
  revisions: readonly (RevisionContent & { revisionHash: string })[];
  executions: readonly ExecutionContent[];
  branches: ReadonlyMap<string, string>;
}

/** The runs of a history that is in memory, the one that was written to last first. */
export function chainsIn({ revisions, executions, branches }: HeldHistory): Chain[] {
  const byHash = new Map(
    revisions.map((revision, place) => [
      revision.revisionHash,
      { revisionHash: revision.revisionHash, revision, place, executions: [] as ExecutionContent[] },
    ]),
  );
  for (const execution of executions) {
    const link = byHash.get(execution.revisionHash);
    if (link && link.executions.length < callsOn(link.revision)) link.executions.push(execution);
  }
  const placeOf = (head: string): number => byHash.get(head)?.place ?? -1;
  return [...branches]
    .sort(([, a], [, b]) => placeOf(b) - placeOf(a))
    .flatMap(([name, head]) => {
      const links: Link[] = [];
      // A parent comes before its child. A file is shown before it is checked, and this keeps a circle from hanging that.
      for (
        let [link, before] = [byHash.get(head), revisions.length];
        link && link.place < before && isRunRevision(link.revision);
      ) {
        links.push(link);
        [link, before] = [byHash.get(link.revision.parentRevisionHash ?? ""), link.place];
      }
      return links.length > 0 ? { name, links: links.reverse() } : [];
    });
}
