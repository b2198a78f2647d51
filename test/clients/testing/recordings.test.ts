import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { commitPlaceholders, committedPlaceholders } from "../../../clients/testing/recordings.ts";
import { scratch } from "../../support/stores.ts";

it.each(["utf8", "utf16le"])("reads and extends placeholders that an editor saved in %s", (encoding) => {
  const folder = scratch();
  const testFile = join(folder, "a.test.js");
  mkdirSync(join(folder, "__threadseal__"));
  writeFileSync(join(folder, "__threadseal__/placeholders.txt"), "\ufeffA_API_KEY=a \r\nB_API_KEY=b", encoding);
  commitPlaceholders(testFile, ["A_API_KEY=a", "C_API_KEY=c"]);
  expect(committedPlaceholders([testFile])).toEqual([
    ["A_API_KEY", "a"],
    ["B_API_KEY", "b"],
    ["C_API_KEY", "c"],
  ]);
});
