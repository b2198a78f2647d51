import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";

export const exchanges = JSON.parse(
  readFileSync(new URL("../fixtures/shadow-threads/exchanges.json", import.meta.url), "utf8"),
);

/** The recorded answer, with any value of the same type allowed where a server makes one up. */
function pattern(value, volatile, path = "") {
  if (path === "error.message" || volatile.includes(path)) return expect.any(value.constructor);
  if (value === null || typeof value !== "object") return value;
  const entries = Object.entries(value).map(([key, inner]) => [
    key,
    pattern(inner, volatile, path ? `${path}.${key}` : key),
  ]);
  return Array.isArray(value) ? entries.map(([, inner]) => inner) : Object.fromEntries(entries);
}

/** Sends recorded steps in order to an empty store, and expects what Shadow Threads answered. */
export async function expectExchanges(send, steps, placeZip = undefined) {
  const answers = {};
  for (const step of steps) {
    if (step.zipBase64) answers.zip = await placeZip(`${step.name}.zip`, Buffer.from(step.zipBase64, "base64"));
    const fill = (text) =>
      text.replace(/\{\{(.+?)\}\}/g, (_, path) => path.split(".").reduce((at, key) => at[key], answers));
    const body = step.rawBody ?? (step.body === null ? undefined : fill(JSON.stringify(step.body)));
    const answer = await send(step.method, fill(step.path).replace("/api/v1", ""), body);
    answers[step.name] = answer;
    expect(answer.status, `${step.name}: ${answer.text}`).toBe((step.ours ?? step).status);
    if (!step.ours)
      expect(JSON.parse(answer.text), step.name).toMatchObject(pattern(step.response, step.volatile ?? []));
    else
      expect([answer.ok, answer.text], step.name).toEqual([
        answer.status === 200,
        expect.stringContaining(step.ours.contains ?? ""),
      ]);
  }
  return answers;
}

export function placeInTransfers(folder, name, bytes) {
  mkdirSync(join(folder, "transfers"), { recursive: true });
  writeFileSync(join(folder, "transfers", name), bytes);
  return join(folder, "transfers", name);
}
