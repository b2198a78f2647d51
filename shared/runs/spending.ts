// Tokens are sealed with each call. Cost is worked out here, when someone reads it.
import { compareText } from "../base/text.ts";
import { placementOf, usageOf } from "../calls/call.ts";
import type { ExecutionContent } from "../records/execution.ts";
import { pricesOf } from "./prices.ts";
import type { ModelUsage, Spent } from "./shapes.ts";

/** A call that succeeded and states no tokens is unpriced. One that failed so is taken as free. */
export async function spentOn(calls: readonly ExecutionContent[]): Promise<Spent[]> {
  if (calls.length === 0) return [];
  const queries = calls.map((call) => {
    const { provider, model, startedAt: time } = call;
    return { provider, model, time, origin: placementOf(call).origin, usage: usageOf(call) };
  });
  const prices = await pricesOf(queries);
  return queries.map(({ usage: { inputTokens, cachedTokens, outputTokens } }, i) => {
    const isStated = (inputTokens ?? outputTokens) !== undefined;
    return {
      inputTokens: Math.max(0, inputTokens ?? 0),
      cachedTokens: Math.max(0, cachedTokens ?? 0),
      outputTokens: Math.max(0, outputTokens ?? 0),
      cost: isStated ? (prices[i] ?? null) : calls[i]?.status === "failure" ? 0 : null,
    };
  });
}

export function totalOf(parts: readonly Spent[]): Spent {
  const sum = (name: keyof Spent): number => parts.reduce((total, part) => total + (part[name] ?? 0), 0);
  return {
    inputTokens: sum("inputTokens"),
    cachedTokens: sum("cachedTokens"),
    outputTokens: sum("outputTokens"),
    // Adding doubles leaves noise in the last digits.
    cost: parts.some(({ cost }) => cost === null) ? null : Number(sum("cost").toPrecision(12)),
  };
}

/** Adds up the rows that agree in `keys`, and orders them by those. */
export function usageBy<Key extends "day" | "model">(
  rows: readonly ModelUsage[],
  ...keys: Key[]
): (Pick<ModelUsage, Key | "calls"> & Spent)[] {
  const groups = new Map<string, ModelUsage[]>();
  for (const row of rows) {
    const name = keys.map((key) => row[key]).join("\n");
    groups.get(name)?.push(row) ?? groups.set(name, [row]);
  }
  return [...groups]
    .sort(([a], [b]) => compareText(a, b))
    .map(
      ([, group]) =>
        ({
          ...(Object.fromEntries(keys.map((key) => [key, group[0]?.[key]])) as Pick<ModelUsage, Key>),
          calls: group.reduce((sum, { calls }) => sum + calls, 0),
          ...totalOf(group),
        }) as Pick<ModelUsage, Key | "calls"> & Spent,
    );
}
