import { expect, it } from "vitest";
import { circlesIn, importFault, importsIn } from "../../scripts/import-rules.ts";

it.each([
  ["shared/ledger/a.ts", "../../functions/routes.ts", "shared/ledger must not depend on functions"],
  ["shared/codec/a.ts", "../storage/table.ts", "shared/codec must not depend on shared/storage"],
  ["shared/proof/a.ts", "node:crypto", "the verifier must run in a browser"],
  ["shared/ledger/a.ts", "../storage/local/sqlite-table.ts", "only entry points choose an adapter"],
  ["functions/a.ts", "../support/stores.ts", "it is outside the layers"],
  ["functions/local/a.ts", "../../shared/storage/local/sqlite-table.ts", undefined],
  ["shared/codec/a.ts", "../records/json.ts", undefined],
  ["shared/ledger/core/a.ts", "../sealing/sealing.ts", "core must not depend on sealing"],
  ["shared/ledger/import/a.ts", "../jobs/jobs.ts", "import must not depend on jobs"],
  ["shared/ledger/loose.ts", "./core/store.ts", ". has no place in the order"],
  ["shared/ledger/jobs/a.ts", "../audit/audit.ts", undefined],
  ["shared/codec/history/a.ts", "../maif/layout.ts", "history must not depend on maif"],
  ["shared/codec/history/a.ts", "../formats.ts", "history must not depend on ."],
  ["shared/codec/avj/a.ts", "../maif/layout.ts", "avj must not depend on maif"],
  ["scripts/a.ts", "../bench/main.ts", "scripts must not depend on bench"],
  ["bench/a.ts", "../scripts/with-server.ts", undefined],
])("judges %s importing %s", (file, specifier, fault) => expect(importFault(file, specifier)).toBe(fault));

it("sees every form of import", () => {
  expect(importsIn('import "a";\nimport type { B } from "b";\nexport * from "c";\nawait import("d");')).toEqual([
    "a",
    "b",
    "c",
    "d",
  ]);
});

it("takes no words of a comment for an import", () => {
  const comments = '// from "a" to "z"\n/** Read from "b".\n * Or from "c". */';
  expect(importsIn(`${comments}\nimport { d } from "d";`)).toEqual(["d"]);
});

it("finds a circle that only types or a late import close, and takes a diamond for none", () => {
  const sources = (last) =>
    new Map([
      ["x/a.ts", 'import { b } from "./b.ts";\nimport { c } from "../y/c.ts";'],
      ["x/b.ts", 'export * from "../y/c.ts";'],
      ["y/c.ts", last],
    ]);
  const circle = [["x/a.ts", "x/b.ts", "y/c.ts", "x/a.ts"]];
  expect(circlesIn(sources('import * as z from "zod";'))).toEqual([]);
  expect(circlesIn(sources('import type { A } from "../x/a.ts";'))).toEqual(circle);
  expect(circlesIn(sources('await import("../x/a.ts");'))).toEqual(circle);
});
