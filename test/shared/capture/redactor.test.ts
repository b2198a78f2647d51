import { gzipSync } from "node:zlib";
import { expect, it, vi } from "vitest";
import { contentOf } from "../../../clients/recorder/call-content.ts";
import { Replayer } from "../../../clients/recorder/replayer.ts";
import { Redactor } from "../../../shared/capture/redactor.ts";

const SECRET = "plain-looking-value";
const sent = (redactor, body, type = "application/json") =>
  String(
    redactor.request({
      method: "POST",
      upstream: "host",
      path: "/",
      headers: { "content-type": type },
      body: Buffer.from(body),
    }).body,
  );

it.each([
  ["MISTRAL_API_KEY", false],
  ["AWS_SECRET_ACCESS_KEY", false],
  ["AWS_SESSION_TOKEN", false],
  ["AWS_BEARER_TOKEN_BEDROCK", false],
  ["ANTHROPIC_AUTH_TOKEN", false],
  ["THREADSEAL_TOKEN", false],
  ["MISTRAL_API_KEY_FILE", true],
])("with %s set, its value in a prompt that no header holds is kept: %s", (name, isKept) => {
  vi.stubEnv(name, SECRET);
  expect(sent(new Redactor(), JSON.stringify({ input: `env says ${SECRET}` })).includes(SECRET)).toBe(isKept);
});

it("takes a client's secret out of a form, and then out of what repeats it", () => {
  const redactor = new Redactor();
  const form = sent(
    redactor,
    `client_id=public-client&client_secret=${SECRET}&scope=everything`,
    "application/x-www-form-urlencoded",
  );
  expect(form).toMatch(/^client_id=public-client&client_secret=\W*REDACTED\W*&scope=everything$/i);
  expect(sent(redactor, JSON.stringify({ input: SECRET }))).not.toContain(SECRET);
});

it("takes credentials out of the providers' own fields, however short, and leaves their likenesses", () => {
  const [tool, schema] = [
    { type: "mcp", server_label: "kept" },
    { properties: { api_key: { type: "string" }, headers: { type: "object" } } },
  ];
  const body = (mark) => ({
    tools: [
      {
        ...tool,
        authorization: mark("A1"),
        server_url: `https://me:${mark("pw")}@tools.test/?api_key=${mark("url-key-1")}&issue_key=TRIP-1001`,
      },
      {
        ...tool,
        headers: { Authorization: `Bearer ${mark("token")}`, "X-API-Key": mark("header-key-1"), "X-Team": "kept" },
      },
      { name: "f", parameters: schema },
    ],
    mcp_servers: [{ url: `https://tools.test/?token=${mark("url-token-1")}`, authorization_token: mark("secret") }],
    aws_secret_access_key: mark("aws/secret+1"),
    data_sources: [{ parameters: { authentication: { type: "api_key", key: mark("search-key-1") } } }],
    client_secret: { value: mark("issued-1") },
    messages: [
      {
        content: [
          { type: "tool_use", input: { key: "C major", authorization: "approved", value: "ek_kept" } },
          { text: "a secret token" },
        ],
      },
    ],
  });
  expect(JSON.parse(sent(new Redactor(), JSON.stringify(body(String))))).toEqual(body(() => "[REDACTED]"));
});

it.each([
  ["issue_key=TRIP-1001", true],
  ["sort_key=created-at", true],
  ["api_key=TRIP-1001", false],
  ["key=abc", false],
  ["subscription-key=abc", false],
  ["password_key=abc", false],
  ["widget_key=0123456789abcdef0123456789", false],
])("keeps the parameter %s: %s", (pair, isKept) => {
  const request = new Redactor().request({
    method: "GET",
    upstream: "host",
    path: `/?${pair}`,
    headers: {},
    body: Buffer.alloc(0),
  });
  expect([request.path.endsWith(pair), Object.values(contentOf(request).query).includes(pair.split("=")[1])]).toEqual([
    isKept,
    isKept,
  ]);
});

it.each(["anything", "Placeholder", "not-needed"])(
  "leaves the word %s in a prompt, though a key variable holds it",
  (word) => {
    vi.stubEnv("OPENAI_API_KEY", word);
    expect(sent(new Redactor(), JSON.stringify({ input: word, api_key: word }))).toBe(
      `{"input":"${word}","api_key":"[REDACTED]"}`,
    );
  },
);

it("redacts across events in any field, and in calls whose pieces take turns", () => {
  const call = (index, text) => ({ tool_calls: [{ index, function: { arguments: text } }] });
  const deltas = [
    { refusal: "pat@exa" },
    { refusal: "mple.test" },
    call(0, "kim@exa"),
    call(1, "{ }"),
    call(0, "mple.test"),
  ];
  const body = Buffer.from(
    deltas.map((delta) => `data: ${JSON.stringify({ id: "c1", choices: [{ index: 0, delta }] })}\n\n`).join(""),
  );
  const clean = String(
    new Redactor(["emails"]).response({ status: 200, headers: { "content-type": "text/event-stream" }, body }).body,
  );
  expect([/pat|kim|mple/.test(clean), clean.match(/REDACTED/g).length, clean.includes("{ }")]).toEqual([
    false,
    2,
    true,
  ]);
});

it("redacts inside zstd and layered codings, and withholds what it cannot decode only if asked to redact", () => {
  const text = '"to pat@example.test"';
  // One frame with a single raw block.
  const zstd = Buffer.concat([
    Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, text.length, (text.length << 3) | 1, 0, 0]),
    Buffer.from(text),
  ]);
  const answer = (redactor, coding, body) =>
    redactor.response({ status: 200, headers: { "content-encoding": coding }, body });
  const redactor = new Redactor(["emails"]);
  for (const [coding, body] of [
    ["zstd", zstd],
    ["zstd, gzip", gzipSync(zstd)],
  ])
    expect(String(answer(redactor, coding, body).body)).toBe('"to [REDACTED]"');
  const withheld = answer(redactor, "lz4", Buffer.from(text));
  expect([String(withheld.body).includes("pat"), withheld.withheld, redactor.counts.undecodable]).toEqual([
    false,
    true,
    1,
  ]);
  expect(String(answer(new Redactor(), "lz4", Buffer.from(text)).body)).toBe(text);
});

it("still matches a call that the first release recorded with a credential left in, or a parameter taken out", async () => {
  const body = JSON.stringify({ tools: [{ type: "mcp", authorization: "left-in-1" }] });
  const payload = { upstream: "host", method: "POST", path: "/?issue_key=[REDACTED]", headers: {}, body: [body] };
  const call = {
    executionId: "old",
    promptHash: "",
    parameters: {},
    inputArtifacts: [{ bundleHash: "a", role: "request" }],
    outputArtifacts: [],
  };
  const replayer = new Replayer({ calls: [call], artifact: async () => ({ payload, references: [] }) }, {});
  const live = new Redactor().request({ ...payload, path: "/?issue_key=TRIP-1001", body: Buffer.from(body) });
  expect(await replayer.match(contentOf(live), {})).toBe(call);
});
