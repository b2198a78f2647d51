import { expect, it, vi } from "vitest";
import { Redactor } from "../../../clients/recorder/redactor.ts";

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
