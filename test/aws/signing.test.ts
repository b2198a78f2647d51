import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { PYTHON } from "../../scripts/emulator/emulator.ts";
import { capture } from "../support/history.ts";
import "./support.ts";

const BOTOCORE = `
import json, re, sys
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
seen = json.load(sys.stdin)
names = re.search("SignedHeaders=([^,]+)", seen["headers"]["authorization"])[1].split(";")
request = AWSRequest(seen["method"], seen["url"], {name: seen["headers"][name] for name in names}, seen["body"].encode())
request.context["timestamp"] = seen["headers"]["x-amz-date"]
auth = SigV4Auth(Credentials("test", "test"), "execute-api", "us-east-1")
print(auth.signature(auth.string_to_sign(request, auth.canonical_request(request)), request))
`;

// The emulator checks no signature, so a second implementation does.
it("signs requests to an /iam URL as botocore does", async () => {
  const seen = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    seen.push({
      method,
      url: `http://${headers.host}${url}`,
      headers,
      body: Buffer.concat(await request.toArray()).toString(),
    });
    response.end('{"ok":true,"data":{}}');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = await connect({ url: `http://127.0.0.1:${server.address().port}/iam`, token: "unused" });
  onTestFinished(() => client.close().then(() => server.close()));
  await capture(client, "語");
  await client.listEntries("team/a +é (it's *new*!)", { limit: 5 });

  expect(seen).toHaveLength(2);
  for (const request of seen) {
    const signature = execFileSync(PYTHON, ["-c", BOTOCORE], {
      input: JSON.stringify(request),
      encoding: "utf8",
    }).trim();
    expect(request.headers.authorization).toMatch(
      new RegExp(`^AWS4-HMAC-SHA256 Credential=test/\\d+/us-east-1/execute-api/.*Signature=${signature}$`),
    );
  }
});
