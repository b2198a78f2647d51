// A package's history as the views see it, whether it comes from a file or from a store.

import type { ArtifactLookup } from "../../../../shared/calls/join-pieces.ts";
import type { Seal } from "../../../../shared/proof/seal.ts";
import type { BlobInfo } from "../../../../shared/records/artifact.ts";
import type { ExecutionContent } from "../../../../shared/records/execution.ts";
import type { RecordKind } from "../../../../shared/records/record.ts";
import type { RevisionContent } from "../../../../shared/records/revision.ts";

export type RevisionRow = RevisionContent & { revisionHash: string };

export interface ArtifactRow {
  id: string;
  /** Its schema, or a blob's media type. A store's listing does not tell. */
  kind?: string;
  size?: number;
  erased?: boolean;
}

/** An entry, and the hashes that lead from it to its seal's root. */
export interface Evidence {
  index: number;
  leaf: string;
  hashes: string[];
  seal: Seal;
}

/** Lists are in log order. */
export interface Recording {
  packageId: string;
  executions: ExecutionContent[];
  revisions: RevisionRow[];
  artifacts: ArtifactRow[];
  branches: Map<string, string>;
  /** False while a store's lists are still arriving. */
  isComplete: boolean;
  artifact: ArtifactLookup;
  blob(id: string, info: BlobInfo): Promise<Blob>;
  evidence(kind: RecordKind, id: string): Promise<Evidence>;
  /** The artifacts that hold a text, themselves or in a piece. Only a file can be searched so. */
  containing?(text: string): Promise<Set<string>>;
}

/** A revision and its ancestors. */
export function ancestryOf({ revisions }: Recording, head: string | undefined): Set<string> {
  const line = new Set([head ?? ""]);
  for (const { revisionHash, parentRevisionHash } of revisions.toReversed())
    if (line.has(revisionHash) && parentRevisionHash) line.add(parentRevisionHash);
  return line;
}
