// Follows the tool results that a program sends to its model during a replay.
import { at } from "../../shared/calls/events.ts";
import { splitToolResults, type ToolResult } from "../../shared/calls/messages.ts";
import { DiffBudget, type Difference, diffJson } from "../../shared/records/diff.ts";
import { isJsonObject, type Json } from "../../shared/records/json.ts";
import { fitsRedacted, hashOf } from "./call-content.ts";

function resultsIn(content: Json): ToolResult[] {
  return splitToolResults(at(content, "body") ?? null).results;
}

/** A result with nothing beside its content is shown as that. */
function contentOf({ value }: ToolResult): Json {
  const [only, ...others] = isJsonObject(value) ? Object.values(value) : [];
  return only !== undefined && others.length === 0 ? only : value;
}

export class ToolResults {
  /** Each result that was not the recorded one, once, under the id of its call. */
  readonly differing: Difference[] = [];
  /** How many the program has worked out since its first call, which may carry an earlier conversation. */
  fresh = 0;
  #seen: Set<string> | undefined;

  /** `recorded` is given where results took no part in the match. */
  add(live: Json, recorded?: Json): void {
    if (at(live, "body") === undefined) return;
    const isFirst = this.#seen === undefined;
    this.#seen ??= new Set();
    const before = recorded === undefined ? [] : resultsIn(recorded);
    for (const [i, result] of resultsIn(live).entries()) {
      const [key, earlier] = [hashOf({ ...result }), before[i]];
      if (this.#seen.has(key)) continue;
      this.#seen.add(key);
      if (!isFirst) this.fresh += 1;
      if (earlier && !fitsRedacted(earlier.value, result.value))
        this.differing.push(...diffJson(contentOf(earlier), contentOf(result), result.id, new DiffBudget()));
    }
  }
}
