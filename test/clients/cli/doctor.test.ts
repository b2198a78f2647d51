import { expect, it } from "vitest";
import { commandIn } from "../../support/cli.ts";
import { newServer, newStore, scratch } from "../../support/stores.ts";

const statesOf = (result) =>
  Object.fromEntries(
    result
      .json()
      .parts.filter(({ state }) => state !== "ok")
      .map(({ part, state }) => [part, state]),
  );

it("finds every part of a sound store working, again and again, and leaves it intact", async () => {
  const { folder, client } = await newStore();
  for (const _ of [1, 2]) {
    const result = await commandIn(scratch())("doctor", "--data", folder, "--json");
    expect([result.code, statesOf(result)]).toEqual([0, { ingest: "not tried" }]);
  }
  expect((await client.audit()).problems).toEqual([]);
});

it("does not blame the store for what a token may not do, and fails once with no store", async () => {
  const [{ url, client, stop }, run] = [await newServer(), commandIn(scratch())];
  const { token } = await client.createToken({ name: "agent", scope: "write" });
  const limited = await run("doctor", "--url", url, "--json", { THREADSEAL_TOKEN: token });
  expect([limited.code, statesOf(limited)]).toEqual([0, { eraser: "not tried", ingest: "not tried" }]);
  await stop();
  expect(await run("doctor", "--url", url)).toMatchObject({
    code: 4,
    stdout: "",
    stderr: expect.stringMatching("Cannot reach"),
  });
  expect((await run("doctor", "--data", "mistyped")).code).toBe(2);
});
