import { quote, ThreadsealError } from "../../base/errors.ts";
import type { Branch } from "../../records/branch.ts";
import type { Citation } from "../../records/entry.ts";
import type { Item } from "../../storage/table.ts";
import { itemKey, itemValue, jsonItem } from "./layout.ts";
import type { Change } from "./log-writer.ts";
import type { Store } from "./store.ts";

/** A branch item's value. */
export interface BranchHead {
  revisionHash: string;
  /** Where its latest move is in the log. */
  index: number;
  updatedAt: string;
}

export interface BranchMove {
  name: string;
  to: string;
  /** The heads from which the move is allowed; null stands for a branch that does not exist yet. */
  expected: (string | null)[];
  source?: Citation;
  /** An item that commits with the move. */
  alongside?: Item;
}

export function presentBranch(packageId: string, item: Item): Branch {
  const { revisionHash, updatedAt } = itemValue<BranchHead>(item);
  return { packageId, name: item.sk, revisionHash, updatedAt };
}

export async function findBranch(store: Store, packageId: string, name: string): Promise<Branch | undefined> {
  const item = await store.table.get(itemKey.branch(packageId, name));
  return item && presentBranch(packageId, item);
}

/** The change that moves a branch from its `current` item; none if it is there already, so that a retry succeeds. */
export function planMove(
  packageId: string,
  { name, to, expected, source, alongside }: BranchMove,
  current: Item | undefined,
): Change | undefined {
  const from = current ? itemValue<BranchHead>(current).revisionHash : null;
  if (from === to) return undefined;
  if (!expected.includes(from)) {
    const [is, wanted] = [from ? `is at ${from}` : "does not exist", expected[0] ? `be at ${expected[0]}` : "be new"];
    throw new ThreadsealError("ERR_BRANCH_CONFLICT", `The branch ${quote(name)} ${is}, but was expected to ${wanted}`, {
      details: { current: from },
    });
  }
  return {
    entry: { kind: "branch", id: name, from, to, source },
    writes: (index, updatedAt) => [
      {
        put: jsonItem(itemKey.branch(packageId, name), { revisionHash: to, index, updatedAt } satisfies BranchHead),
        if: current ? { value: current.value } : "absent",
      },
      ...(alongside ? [{ put: alongside }] : []),
    ],
  };
}
