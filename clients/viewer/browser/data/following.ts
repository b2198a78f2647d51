// Adds what a store gains to a recording that is on the page. None of it is checked.
import { sleep } from "../../../../shared/base/async.ts";
import { hasCode } from "../../../../shared/base/errors.ts";
import type { Recording } from "./recording.ts";
import { entriesFrom, newestOf, storeReaders } from "./store.ts";

const POLL_MS = 1500;

export interface News {
  recording: Recording;
  /** How many entries came after `size`. */
  entries: number;
}

/** `size` is where `base` ends in the log. It stops, and resolves, at an erasure, after which `base` shows what is gone. */
export async function followNews(
  base: Recording,
  size: number,
  report: (news: News) => void,
  signal: AbortSignal,
): Promise<void> {
  const { packageId } = base;
  const store = storeReaders(packageId);
  const orStore = <Value>(own: Promise<Value>, other: () => Promise<Value>): Promise<Value> =>
    own.catch((error: unknown) => (hasCode(error, "ERR_NOT_FOUND") ? other() : Promise.reject(error)));
  let recording: Recording = {
    ...base,
    artifact: (id) => orStore(base.artifact(id), () => store.artifact(id)),
    blob: (id, info) => orStore(base.blob(id, info), () => store.blob(id, info)),
    evidence: (kind, id) => orStore(base.evidence(kind, id), () => store.evidence(kind, id)),
  };
  for (let next = size; !signal.aborted; await sleep(POLL_MS)) {
    if (document.hidden) continue;
    const items = await entriesFrom(packageId, next).catch(() => []);
    if (items.length === 0) continue;
    if (items.some(({ entry }) => entry.kind === "erasure")) return;
    const idsOf = (kind: string, held: readonly string[]): Set<string> => {
      const ids = new Set(items.flatMap(({ entry }) => (entry.kind === kind ? entry.id : [])));
      for (const id of held) ids.delete(id);
      return ids;
    };
    const { executions, revisions, artifacts, branches } = recording;
    const fresh = await newestOf(
      packageId,
      idsOf(
        "revision",
        revisions.map(({ revisionHash }) => revisionHash),
      ),
      idsOf(
        "execution",
        executions.map(({ executionId }) => executionId),
      ),
    ).catch(() => undefined);
    if (!fresh || signal.aborted) continue;
    recording = {
      ...recording,
      revisions: [...revisions, ...fresh.revisions],
      executions: [...executions, ...fresh.executions],
      artifacts: [
        ...artifacts,
        ...Array.from(
          idsOf(
            "artifact",
            artifacts.map(({ id }) => id),
          ),
          (id) => ({ id }),
        ),
      ],
      branches: new Map([
        ...branches,
        ...items.flatMap(({ entry }) => (entry.kind === "branch" ? [[entry.id, entry.to] as const] : [])),
      ]),
    };
    next = Number(items.at(-1)?.index) + 1;
    report({ recording, entries: next - size });
  }
}
