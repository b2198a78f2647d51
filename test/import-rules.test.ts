import { expect, it } from "vitest";
import { importFault, importsIn } from "../scripts/import-rules.ts";

it.each([
  ["shared/ledger/a.ts", "../../functions/routes.ts", "shared/ledger must not depend on functions"],
  ["shared/codec/a.ts", "../storage/table.ts", "shared/codec must not depend on shared/storage"],
  ["shared/proof/a.ts", "node:crypto", "the verifier must run in a browser"],
  ["shared/ledger/a.ts", "../storage/local/sqlite-table.ts", "only entry points choose an adapter"],
  ["functions/a.ts", "../test/support/stores.ts", "it is outside the layers"],
  ["functions/local/a.ts", "../../shared/storage/local/sqlite-table.ts", undefined],
  ["shared/codec/a.ts", "../records/json.ts", undefined],
])("judges %s importing %s", (file, specifier, fault) => expect(importFault(file, specifier)).toBe(fault));

it("sees every form of import", () => {
  expect(importsIn('import "a";\nimport type { B } from "b";\nexport * from "c";\nawait import("d");')).toEqual([
    "a",
    "b",
    "c",
    "d",
  ]);
});
