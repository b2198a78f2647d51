import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { decodeText } from "../../../shared/base/text.ts";
import { encodeArtifact } from "../../../shared/records/artifact.ts";
import { DiffBudget, diffJson, diffReferences } from "../../../shared/records/diff.ts";
import { canonicalJson, parseJson, stringifyJson } from "../../../shared/records/json.ts";
import { isWellFormedTime, toUtc } from "../../../shared/records/time.ts";

const again = (text) => canonicalJson(parseJson(text));

describe("canonical JSON", () => {
  it.each([
    ['{"b":1,"01":2,"-1":3,"10":4,"2":5}', '{"2":5,"10":4,"-1":3,"01":2,"b":1}'],
    ['{"！":1,"😀":2,"10":3,"2":4}', '{"2":4,"10":3,"😀":2,"！":1}'],
    ['{"4294967295":1,"4294967294":2,"5":3,"!":4}', '{"5":3,"4294967294":2,"!":4,"4294967295":1}'],
    ["[0.00001,1e-7,5.0,-0.0,1e21,0.30000000000000004]", "[0.00001,1e-7,5,0,1e+21,0.30000000000000004]"],
    [
      "[9007199254740992, 9007199254740993,\n-9007199254740993]",
      "[9007199254740992,9007199254740993,-9007199254740993]",
    ],
    ["1000000000000000000000", "1000000000000000000000"],
    ["[9007199254740993.0,12345678901234567890e0]", "[9007199254740992,12345678901234567000]"],
    ['{"a":1,"a":2,"n":9007199254740993,"n":9007199254740995}', '{"a":2,"n":9007199254740995}'],
    ['{"__proto__":{"a":1},"constructor":2,"toJSON":3}', '{"__proto__":{"a":1},"constructor":2,"toJSON":3}'],
    ['{"__proto__":1,"__proto__":{"a":9007199254740993}}', '{"__proto__":{"a":9007199254740993}}'],
    ['{"a":[],"a":{},"b":{"0":1},"b":[1],"n":9007199254740993}', '{"a":{},"b":[1],"n":9007199254740993}'],
    ['"\\u0000 \\ud83d \\/ \\u007f \\u2028 \\u001F"', '"\\u0000 \\ud83d / \u007f \u2028 \\u001f"'],
  ])("spells %s as %s", (text, canonical) => expect(again(text)).toBe(canonical));

  it("gives the hash of the Shadow Threads worked example", () => {
    const { id } = encodeArtifact({ schema: "s", identity: { packageId: "p" }, payload: { b: 1, 10: 2, 2: 3 } });
    expect(id).toBe("bbee4cc0077abfea5457a1aa97a3d06bb88ab552e5cbc0a5e6ded50c8feca65d");
  });

  it("is stable under parsing, for any value beside any integer", () => {
    const property = fc.property(fc.jsonValue({ stringUnit: "binary" }), fc.bigInt(), (value, integer) => {
      const text = canonicalJson([value, integer]);
      expect(text.endsWith(`,${integer}]`)).toBe(true);
      expect(again(text)).toBe(text);
      expect(again(stringifyJson([value, integer]))).toBe(text);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it.each([
    [{ a: [1, { b: Number.NaN }] }, "payload.a[1].b is NaN"],
    [parseJson('{"x y":1e999}'), 'payload["x y"] is an infinite number'],
    [[undefined], "payload[0] is undefined"],
    [{ seen: new Map() }, "payload.seen is a Map"],
    [{ run() {} }, "payload.run is a function"],
  ])("refuses what JSON cannot hold, naming the path", (value, message) => {
    expect(() => canonicalJson(value, { name: "payload" })).toThrow(message);
  });

  it("writes dates as JSON.stringify does, and refuses a cycle", () => {
    expect(canonicalJson({ at: new Date(0), gone: undefined })).toBe('{"at":"1970-01-01T00:00:00.000Z"}');
    const loop = [];
    loop.push(loop);
    expect(() => canonicalJson(loop)).toThrow("nests deeper than 512 levels");
  });

  it("names the line of a syntax error, and bounds depth and digits", () => {
    expect(() => parseJson('{\n"a": 1,\n}', "a.json")).toThrow(/^a.json is not valid JSON: .* at line 3, column 1$/);
    expect(() => again(`${"[".repeat(1e5)}9007199254740993${"]".repeat(1e5)}`)).toThrow("nests deeper");
    expect(() => parseJson("9".repeat(100_001))).toThrow("over 100000 digits");
  });
});

describe("text files", () => {
  const text = '{"é":"語"}';
  const utf16 = (value) => Buffer.from(value, "utf16le");
  it.each([
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE", utf16(`\ufeff${text}`)],
    ["UTF-16BE", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16LE without a mark", utf16(text)],
    ["UTF-16BE without a mark", utf16(text).swap16()],
  ])("reads %s", (_, bytes) => expect(decodeText(bytes, "f")).toBe(text));

  it("refuses a code page and UTF-32 by name", () => {
    expect(() => decodeText(Buffer.from('"é"', "latin1"), "f.json")).toThrow("f.json is not valid UTF-8");
    expect(() => decodeText(Buffer.from([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), "f.json")).toThrow("f.json is in UTF-32");
  });
});

describe("times", () => {
  it.each([
    ["2026-05-01T12:00+02:00", "2026-05-01T10:00:00.000Z"],
    ["2026-05-01T12:00:00.9999-0130", "2026-05-01T13:30:00.999Z"],
    ["2024-02-29T00:00:00.5Z", "2024-02-29T00:00:00.500Z"],
  ])("converts %s", (text, utc) =>
    expect([isWellFormedTime(text), toUtc(text, "t", "ERR_INVALID_INPUT")]).toEqual([true, utc]),
  );

  it.each([
    "2026-02-29T00:00Z",
    "1900-02-29T00:00Z",
    "2026-13-01T00:00Z",
    "2026-05-01T24:00Z",
    "2026-05-01T10:00:00",
    "2026-05-01",
  ])("refuses %s", (text) => expect(isWellFormedTime(text)).toBe(false));
});

describe("diff", () => {
  const diff = (a, b) => diffJson(a, b, "", new DiffBudget());

  it("names each field, with exact values", () => {
    expect(
      diff({ id: 9007199254740992, a: { b: 1 }, old: null }, { id: 9007199254740993n, a: { b: 1, constructor: 2 } }),
    ).toEqual([
      { path: "id", change: "changed", before: 9007199254740992, after: 9007199254740993n },
      { path: "a.constructor", change: "added", after: 2 },
      { path: "old", change: "removed", before: null },
    ]);
  });

  it("shows one insertion into a list as one difference", () => {
    expect(diff([{ n: 1 }, { n: 2 }, { n: 3 }], [{ n: 1 }, "new", { n: 2 }, { n: 3 }])).toEqual([
      { path: "[1]", change: "added", after: "new" },
    ]);
  });

  it("finds a difference exactly when the canonical forms differ", () => {
    const small = fc.jsonValue({ maxDepth: 2, stringUnit: fc.constantFrom("a", "b") });
    const property = fc.property(
      small,
      small,
      (a, b) => diff(a, b).length > 0 === (canonicalJson(a) !== canonicalJson(b)),
    );
    fc.assert(property, { seed: 2, numRuns: 2000 });
  });

  it("stays within its budget, and says so", () => {
    const budget = new DiffBudget();
    expect(diffJson(Array(5000).fill(0), Array(5000).fill(1), "", budget)).toHaveLength(1000);
    expect(budget.truncated).toBe(true);
    expect(diff("a".repeat(2e6), "b")).toEqual([
      { path: "", change: "changed", note: "The values are too large to list" },
    ]);
  });

  it("pairs references by role, counting duplicates", () => {
    const list = (...pairs) => pairs.map((pair) => ({ role: pair[0], bundleHash: pair[1] }));
    expect(diffReferences(list("a1", "a1", "b2", "c3"), list("a1", "b4", "c3", "d5"))).toEqual([
      { role: "a", before: "1", after: null },
      { role: "b", before: "2", after: "4" },
      { role: "d", before: null, after: "5" },
    ]);
  });
});
