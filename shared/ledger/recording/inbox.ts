import mime from "mime";
import { backOff } from "../../base/async.ts";
import { ERROR_STATUS, hasCode, quote, ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import { packageName, validate } from "../../records/fields.ts";
import { encodeRevision } from "../../records/revision.ts";
import type { InboxObject } from "../../storage/inbox.ts";
import { findBranch } from "../core/branches.ts";
import type { Caller } from "../core/caller.ts";
import { commitRecords } from "../core/commit.ts";
import { itemKey } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { keepUpload } from "./uploads.ts";

const BRANCH = "inbox";
const INBOX: Caller = { name: "inbox", scope: "write", prefixes: [""] };
const MOST_ATTEMPTS = 50;

export type InboxOutcome = "captured" | "duplicate" | "refused";

/**
 * Makes the object at `<percent-encoded package>/<name>` a blob artifact, and a revision on that
 * package's `inbox` branch, exactly once. A failure of the store is thrown, so that the event comes again.
 */
export function captureInboxObject(store: Store, object: InboxObject): Promise<InboxOutcome> {
  return orRefuse(store, object, () => capture(store, object));
}

/** Leaves a reason if the object is at fault. A failure of the store is thrown on. */
export async function orRefuse<T>(store: Store, object: InboxObject, take: () => Promise<T>): Promise<T | "refused"> {
  try {
    return await take();
  } catch (error) {
    if (!(error instanceof ThreadsealError) || ERROR_STATUS[error.code] >= 500 || error.code === "ERR_BRANCH_CONFLICT")
      throw error;
    await object.refuse(`Refused at ${store.now()}: ${error.message}`);
    return "refused";
  }
}

function parsePath(path: string): { packageId: string; name: string } {
  const [, folder, name] = /^([^/]+)\/(.+)$/s.exec(path) ?? [];
  if (!folder || !name)
    throw new ThreadsealError("ERR_INVALID_INPUT", "the path must be inbox/<percent-encoded package>/<name>");
  try {
    return { packageId: validate(packageName, decodeURIComponent(folder), "the package's name"), name };
  } catch (error) {
    if (!(error instanceof URIError)) throw error;
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `the folder ${quote(folder)} is not percent-encoded UTF-8; write % as %25`,
    );
  }
}

async function capture(store: Store, object: InboxObject): Promise<InboxOutcome> {
  const marker = { ...itemKey.inboxObject(sha256Hex(object.identity)), value: "{}" };
  if (await store.table.get(marker)) return "duplicate";
  const { packageId, name } = parsePath(object.path);
  const pinned = await object.pin();
  if (!pinned)
    throw new ThreadsealError("ERR_NOT_FOUND", "the object was deleted for good before it could be captured");
  const artifact = await keepUpload(store, packageId, mime.getType(name) ?? "application/octet-stream", pinned).finally(
    pinned.discard,
  );

  for (let attempt = 0; ; attempt++) {
    // The marker commits with a move of the branch. So if it is absent after the head was read, a rival's capture fails this move.
    const head = (await findBranch(store, packageId, BRANCH))?.revisionHash ?? null;
    if (await store.table.get(marker)) return "duplicate";
    const revision = encodeRevision({
      packageId,
      parentRevisionHash: head,
      artifacts: [{ bundleHash: artifact.id, role: name }],
      metadata: {
        author: INBOX.name,
        createdBy: "threadseal-inbox",
        message: name,
        source: "system",
        timestamp: pinned.modifiedAt.toISOString(),
      },
    });
    const move = { name: BRANCH, to: revision.id, expected: [head], alongside: marker };
    try {
      await commitRecords(store, INBOX, { packageId, records: [{ record: artifact }, { record: revision }], move });
      return "captured";
    } catch (error) {
      if (!hasCode(error, "ERR_BRANCH_CONFLICT") || attempt === MOST_ATTEMPTS) throw error;
      await backOff(attempt, 20, 1000);
    }
  }
}
