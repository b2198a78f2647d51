// Each limit takes what is just inside it, and refuses what is far past it without needing memory in proportion.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { LIMITS } from "../../shared/base/limits.ts";
import { CLI } from "../support/cli.ts";
import { metadata } from "../support/history.ts";
import { scratch, sender } from "../support/stores.ts";

const HEAP_MEGABYTES = 192;
const ROOM = LIMITS.requestBytes - 1000;

const artifact = (payload, packageId = "p") =>
  `{"schema":"s","identity":{"packageId":"${packageId}"},"payload":${payload}}`;
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
const list = (item, count) => `[${Array(count).fill(item).join()}]`;
const reference = `{"bundleHash":"${"0".repeat(64)}","role":"r"}`;
const referring = (references) => `{"schema":"s","identity":{"packageId":"p"},"references":${references}}`;
const batch = (artifacts) => `{"packageId":"p","artifacts":${artifacts}}`;

it("holds each limit under a cap on the server's memory", async () => {
  const child = spawn(process.execPath, [
    `--max-old-space-size=${HEAP_MEGABYTES}`,
    CLI,
    "serve",
    "--port",
    "0",
    "--data",
    scratch(),
  ]);
  onTestFinished(() => child.kill() && once(child, "close"));
  const send = sender(String((await once(child.stdout, "data"))[0]).trim());
  const { bundleHash } = (await send("POST", "/artifacts", artifact(1))).data;
  const { revisionHash } = (
    await send("POST", "/revisions", { packageId: "p", artifacts: [{ bundleHash, role: "r" }], metadata: metadata() })
  ).data;
  const branch = (length) => ({ packageId: "p", name: "b".repeat(length), revisionHash, expected: null });

  const cases = [
    [
      "request size",
      "/artifacts",
      artifact(`"${"a".repeat(ROOM)}"`),
      artifact(`"${"a".repeat(ROOM * 8)}"`),
      "is over 10 MiB",
    ],
    [
      "nesting",
      "/artifacts",
      artifact(nested(LIMITS.nesting)),
      artifact(nested(Math.floor(ROOM / 2))),
      "deeper than 512",
    ],
    [
      "digits",
      "/artifacts",
      artifact("9".repeat(LIMITS.integerDigits)),
      artifact("9".repeat(ROOM)),
      "over 100000 digits",
    ],
    [
      "a package's name",
      "/artifacts",
      artifact(1, "é".repeat(LIMITS.packageNameBytes / 2)),
      artifact(1, "a".repeat(ROOM)),
      "at most 512 bytes",
    ],
    ["a branch's name", "/branches", branch(LIMITS.branchNameBytes), branch(ROOM), "at most 256 bytes"],
    [
      "references",
      "/artifacts",
      referring(list(reference, LIMITS.references)),
      referring(list(reference, 110_000)),
      "at most 50000",
    ],
    ["references that are none", "/artifacts", referring("[]"), referring(list(0, 5_000_000)), "references"],
    [
      "a batch",
      "/batches",
      batch(list('{"schema":"s"}', LIMITS.batchArtifacts)),
      batch(list('{"schema":"s"}', 600_000)),
      "at most 90",
    ],
    ["tags that are none", "/revisions", undefined, `{"metadata":{"tags":${list(0, 5_000_000)}}}`, "is required"],
    [
      "tags that are empty",
      "/revisions",
      undefined,
      {
        packageId: "p",
        artifacts: [{ bundleHash, role: "r" }],
        metadata: { ...metadata(), tags: Array(3e6).fill("") },
      },
      "tags[0] must not be empty",
    ],
    ["a blob", "/uploads", { size: LIMITS.uploadBytes }, { size: LIMITS.uploadBytes * 1000 }, "at most 20 GiB"],
  ];
  for (const [name, path, inside, past, cause] of cases) {
    if (inside) expect([name, (await send("POST", path, inside)).status]).toEqual([name, 200]);
    const { status, error } = await send("POST", path, past);
    expect([name, [400, 413].includes(status), error.message]).toEqual([name, true, expect.stringContaining(cause)]);
  }
  expect((await send("GET", `/packages?limit=${LIMITS.pageItems + 1}`)).error.message).toMatch("from 1 to 500");
  expect((await send("GET", "/health")).status).toBe(200);
});

it("states each limit's value in the manual", () => {
  const page = readFileSync("docs/reference/limits.md", "utf8");
  const spellings = (value) => [
    value.toLocaleString("en-US"),
    `${value / 1e6} million`,
    `${value / 2 ** 10} KiB`,
    `${value / 2 ** 20} MiB`,
    `${value / 2 ** 30} GiB`,
  ];
  const isStated = (value) =>
    spellings(value).some((spelling) => new RegExp(`(?<![\\d,])${spelling}(?![\\d]|,\\d)`).test(page));
  expect(Object.keys(LIMITS).filter((name) => !isStated(LIMITS[name]))).toEqual([]);
});
