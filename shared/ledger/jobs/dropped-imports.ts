import type { InboxObject } from "../../storage/inbox.ts";
import type { Caller } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import { unbroken } from "../core/turn.ts";
import type { ImportPosition } from "../import/import.ts";
import { orRefuse } from "../recording/inbox.ts";
import { importHistory } from "./import-history.ts";

const DROP: Caller = { name: "imports", scope: "write", prefixes: [""] };

/** Imports a container that was put under `imports/`, if the store trusts its keys for its package, and then removes it. */
export function importDropped(
  store: Store,
  object: InboxObject,
  turn = unbroken<ImportPosition>(() => {}),
): Promise<unknown> {
  return orRefuse(store, object, async () => {
    const pinned = await object.pin();
    // A repeated event finds its file gone.
    if (!pinned) return;
    await importHistory(store, DROP, pinned, { trust: [], allowUntrusted: false }, turn).finally(pinned.discard);
    await object.remove();
  });
}
