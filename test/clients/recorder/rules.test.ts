// The rules alone, so that no test has to call a credential service, or find a name outside loopback.
import { describe, expect, it } from "vitest";
import { ownProxy } from "../../../clients/recorder/wire/own-proxy.ts";
import { ignoresCaVariables, isForCredentials, isTelemetry } from "../../../clients/recorder/wire/purposes.ts";
import { macProxy, windowsProxy } from "../../../clients/recorder/wire/system-proxy.ts";

function head(line, headers = {}) {
  const [method, url] = [line.split(" ")[0], new URL(line.split(" ")[1])];
  return { method, origin: new URL(url.origin), path: url.pathname + url.search, headers };
}

it.each([
  ["PUT http://169.254.169.254/latest/api/token", "credentials"],
  ["GET http://169.254.170.2/v2/credentials/1", "credentials"],
  ["GET http://metadata.google.internal/computeMetadata/v1/instance", "credentials"],
  ["POST https://sts.eu-west-1.amazonaws.com/", "credentials"],
  ["POST https://oauth2.googleapis.com/token", "credentials"],
  ["POST https://login.corp.test/tenant/oauth2/v2.0/token", "credentials"],
  ["GET http://127.0.0.1:9911/role", "credentials"],
  ["POST https://api.openai.com/v1/traces/ingest", "telemetry"],
  ["POST http://localhost:4318/v1/traces", "telemetry"],
  ["POST https://o1.ingest.us.sentry.io/api/1/envelope/", "telemetry"],
  ["POST https://cloud.langfuse.com/api/public/ingestion", "telemetry"],
  ["POST https://shop.test/v1/logs", "neither"],
  ["GET https://shop.test/token", "neither"],
  ["GET http://127.0.0.1:9911/roles", "neither"],
  ["POST https://sts.amazonaws.com.shop.test/", "neither"],
])("%s is %s", (line, kind) => {
  const environment = { AWS_CONTAINER_CREDENTIALS_FULL_URI: "http://127.0.0.1:9911/role" };
  expect([isForCredentials(head(line), environment), isTelemetry(head(line))]).toEqual([
    kind === "credentials",
    kind === "telemetry",
  ]);
});

describe("the user's proxy", () => {
  const hostFor = (environment, url) => ownProxy(environment)(new URL(url))?.url.host;

  it.each([
    ["corp.test", "https://models.corp.test", true],
    [".corp.test", "https://corp.test", true],
    ["other.test, *.CORP.test", "https://models.corp.test", true],
    ["corp.test", "https://notcorp.test", false],
    ["corp.test:8443", "https://corp.test", false],
    ["corp.test:443", "https://corp.test", true],
    ["*", "https://corp.test", true],
    ["10.0.0.0/8", "http://10.2.3.4", true],
    ["10.0.0.0/8", "http://11.2.3.4", false],
    ["fd00::/8", "http://[fd00::1]", true],
    ["", "http://localhost:11434", true],
    ["", "http://169.254.169.254", true],
  ])("with NO_PROXY=%j, going direct to %s is %s", (NO_PROXY, url, isDirect) => {
    expect(hostFor({ ALL_PROXY: "proxy.test:3128", NO_PROXY }, url)).toBe(isDirect ? undefined : "proxy.test:3128");
  });

  it("is refused by its variable's name if it is no proxy's URL", () => {
    expect(() => ownProxy({ HTTPS_PROXY: "ftp://me:secret@proxy.test" })).toThrow(/^HTTPS_PROXY must be [^@]+$/);
  });

  it("is read from the settings of macOS and of Windows", () => {
    const mac = macProxy(
      "<dictionary> {\n  ExceptionsList : <array> {\n    0 : *.local\n    1 : 169.254/16\n  }\n  HTTPEnable : 0\n  HTTPSEnable : 1\n  HTTPSPort : 8080\n  HTTPSProxy : proxy.test\n}\n",
    );
    const windows = windowsProxy(
      "\r\n    ProxyEnable    REG_DWORD    0x1\r\n    ProxyServer    REG_SZ    ftp=other.test:21;https=proxy.test:8080\r\n    ProxyOverride    REG_SZ    *.local;<local>\r\n",
    );
    for (const system of [mac, windows])
      expect(["https://a.test", "http://a.test", "https://printer.local"].map((url) => hostFor(system, url))).toEqual([
        "proxy.test:8080",
        undefined,
        undefined,
      ]);
  });
});

it("shows the run's CA to Go only where Go reads SSL_CERT_FILE, and never to Java", () => {
  const cases = [
    ["Go-http-client/1.1", "linux"],
    ["Go-http-client/1.1", "darwin"],
    ["Java-http-client/17", "linux"],
    ["curl/8.5.0", "darwin"],
  ];
  expect(cases.map((each) => ignoresCaVariables(...each))).toEqual([false, true, true, false]);
});
