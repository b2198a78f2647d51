// JSON Patch libraries align arrays by edit distance, which is quadratic, and give no old values.
// This walk takes time in proportion to size times depth, and stops at a stated budget.
import * as z from "zod";
import { LIMITS } from "../base/limits.ts";
import { anyJson, hash, type Reference, text } from "./fields.ts";
import { canonicalJson, childPath, isJsonObject, type Json } from "./json.ts";

export const difference = z
  .object({
    path: z.string().meta({ examples: ["payload.items[2].name"] }),
    change: z.enum(["added", "removed", "changed", "damaged"]),
    before: anyJson.optional(),
    after: anyJson.optional(),
    note: text.optional().meta({ description: "Says what is damaged, or why the values are left out." }),
  })
  .meta({ id: "Difference" });
export type Difference = z.infer<typeof difference>;

/** Bounds an answer that lists differences: in number, and in the bytes of the values that it quotes. */
export class DiffBudget {
  truncated = false;
  #differences: number = LIMITS.differences;
  // Characters take up to three bytes each.
  #characters = LIMITS.pageBytes / 3;

  /** Adds one difference to `list`, without its values if they no longer fit. */
  add(list: Difference[], path: string, before: Json | undefined, after: Json | undefined): void {
    this.#characters -= path.length;
    if (this.#differences === 0 || this.#characters < 0) {
      this.truncated = true;
      return;
    }
    this.#differences -= 1;
    const change = before === undefined ? "added" : after === undefined ? "removed" : "changed";
    const length = canonicalJson([before ?? null, after ?? null]).length;
    if (length > this.#characters / 2) {
      list.push({ path, change, note: "The values are too large to list" });
    } else {
      this.#characters -= length;
      list.push({ path, change, before, after });
    }
  }
}

/** The fields that differ between two values; undefined stands for an absent one. */
export function diffJson(
  before: Json | undefined,
  after: Json | undefined,
  path: string,
  budget: DiffBudget,
): Difference[] {
  const list: Difference[] = [];

  function walk(a: Json | undefined, b: Json | undefined, at: string): void {
    if (a === b || budget.truncated) return;
    if (Array.isArray(a) && Array.isArray(b)) {
      // Skipping the common end makes one insertion or removal show as one difference.
      let [endA, endB] = [a.length, b.length];
      while (endA !== endB && endA > 0 && endB > 0 && equalJson(a[endA - 1], b[endB - 1]))
        [endA, endB] = [endA - 1, endB - 1];
      for (let i = 0; i < Math.max(endA, endB); i++) {
        walk(i < endA ? a[i] : undefined, i < endB ? b[i] : undefined, childPath(at, i));
      }
    } else if (isJsonObject(a) && isJsonObject(b)) {
      for (const key of new Set([...Object.keys(a), ...Object.keys(b)]))
        walk(own(a, key), own(b, key), childPath(at, key));
    } else {
      budget.add(list, at, a, b);
    }
  }

  walk(before, after, path);
  return list;
}

function own(object: { [key: string]: Json }, key: string): Json | undefined {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

function equalJson(a: Json | undefined, b: Json | undefined): boolean {
  return a === b || canonicalJson(a) === canonicalJson(b);
}

export const roleChange = z.object({ role: text, before: hash.nullable(), after: hash.nullable() });
export type RoleChange = z.infer<typeof roleChange>;

/** Pairs, role by role, the artifacts that are in only one of two lists. */
export function diffReferences(before: readonly Reference[], after: readonly Reference[]): RoleChange[] {
  const surplus = new Map<string, Map<string, number>>();
  for (const [list, sign] of [
    [before, -1],
    [after, 1],
  ] as const) {
    for (const { role, bundleHash } of list) {
      const counts = surplus.get(role) ?? new Map<string, number>();
      surplus.set(role, counts.set(bundleHash, (counts.get(bundleHash) ?? 0) + sign));
    }
  }
  return [...surplus.keys()].sort().flatMap((role) => {
    const only = (sign: number): string[] =>
      [...(surplus.get(role) ?? [])].flatMap(([hash, count]) => Array<string>(Math.max(0, count * sign)).fill(hash));
    const [gone, come] = [only(-1), only(1)];
    const length = Math.max(gone.length, come.length);
    return Array.from({ length }, (_, i) => ({ role, before: gone[i] ?? null, after: come[i] ?? null }));
  });
}
