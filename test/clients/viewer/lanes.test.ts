import { expect, it } from "vitest";
import { layOut } from "../../../clients/viewer/browser/data/lanes.ts";

it("draws two branches in two lanes that meet at their parent", () => {
  const nodes = [
    ["b", "root"],
    ["a", "root"],
    ["root", null],
  ].map(([revisionHash, parentRevisionHash]) => ({ revisionHash, parentRevisionHash }));
  expect(layOut(nodes)).toMatchObject([
    { lane: 0, joining: [] },
    { lane: 1, passing: [0] },
    { lane: 0, joining: [0, 1], hasParent: false },
  ]);
});
