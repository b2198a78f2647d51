import { expect, it } from "vitest";
import { idsOf, nearest, sample } from "../shared/vectors/support.ts";
import { exported } from "../support/history.ts";
import { newStore } from "../support/stores.ts";
import { newRig } from "./support.ts";

it("scans the segments without S3 Vectors, to the very scores that a laptop gives", async () => {
  const [{ client, tap }, laptop, { rows, next }] = [await newRig(), await newStore(), sample(3000, 384)];
  await laptop.client.vectors.add("p", "c", rows, { index: "approximate" });
  await client.importContainer(await exported(laptop.client), { trust: [laptop.pem] });
  const vector = next();
  const found = await client.vectors.search("p", "c", { vector });
  expect(found).toEqual(await laptop.client.vectors.search("p", "c", { vector, exact: true }));

  const before = tap.calls.length;
  await client.vectors.search("p", "c", { vector: next() });
  expect(tap.calls.slice(before).filter(({ service }) => service !== "dynamodb")).toEqual([]);

  await client.vectors.erase("p", "c", { ids: idsOf(found).slice(0, 1), reason: "asked" });
  expect(idsOf(await client.vectors.search("p", "c", { vector }))).toEqual(nearest(rows, vector, 11).slice(1));
  expect((await client.audit()).problems).toEqual([]);
});
