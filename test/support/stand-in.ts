// Loopback stand-ins for the providers. No two of their answers are alike, so a replay cannot pass by luck.
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { devNull } from "node:os";
import { crc32, gzipSync } from "node:zlib";
import { onTestFinished } from "vitest";

export const KEYS = {
  OPENAI_API_KEY: "dummy-openai-0123456789",
  ANTHROPIC_API_KEY: "dummy-anthropic-0123456789",
  AWS_ACCESS_KEY_ID: "DUMMYACCESSKEYID",
  AWS_SECRET_ACCESS_KEY: "dummy-aws-secret-0123456789",
  AWS_SESSION_TOKEN: "dummy-aws-session-0123456789",
};

const bothCases = (name) => [name, name.toUpperCase()].map((each) => [each, undefined]);

/** Nothing listens on port 9, so a call that is not replayed fails, and never leaves the machine. */
export const OFFLINE = {
  ...Object.fromEntries(Object.keys(KEYS).map((name) => [name, ""])),
  OPENAI_BASE_URL: "http://127.0.0.1:9/v1",
  ANTHROPIC_BASE_URL: "http://127.0.0.1:9",
  AWS_ENDPOINT_URL_BEDROCK_RUNTIME: "http://127.0.0.1:9",
  ...Object.fromEntries(["http", "https", "all", "no"].flatMap((kind) => bothCases(`${kind}_proxy`))),
  ANTHROPIC_AUTH_TOKEN: "",
  AWS_PROFILE: undefined,
  AWS_REGION: "eu-west-1",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
};

export function awsEvent(type, payload, messageType = "event") {
  const headers = Buffer.concat(
    Object.entries({ ":message-type": messageType, ":event-type": type, ":content-type": "application/json" }).map(
      ([name, value]) => Buffer.from([name.length, ...Buffer.from(name), 7, 0, value.length, ...Buffer.from(value)]),
    ),
  );
  const frame = Buffer.concat([Buffer.alloc(12), headers, Buffer.from(JSON.stringify(payload)), Buffer.alloc(4)]);
  frame.writeUInt32BE(frame.length);
  frame.writeUInt32BE(headers.length, 4);
  frame.writeUInt32BE(crc32(frame.subarray(0, 8)), 8);
  frame.writeUInt32BE(crc32(frame.subarray(0, -4)), frame.length - 4);
  return frame;
}

/** Signature Version 4, worked out afresh for the address that the request came to. */
function isSigned({ method, url, headers }, body) {
  const [, scope, names, signature] =
    /Credential=\w+\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(headers.authorization) ?? [];
  if (scope?.slice(9) !== "eu-west-1/bedrock/aws4_request") return false;
  const sha256 = (data) => createHash("sha256").update(data).digest("hex");
  const lines = names.split(";").map((name) => `${name}:${headers[name] ?? headers[":authority"]}\n`);
  const canonical = [method, url.replaceAll("%", "%25"), "", lines.join(""), names, sha256(body)].join("\n");
  const steps = [...scope.split("/"), ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, sha256(canonical)].join("\n")];
  const expected = steps.reduce(
    (key, step) => createHmac("sha256", key).update(step).digest(),
    `AWS4${KEYS.AWS_SECRET_ACCESS_KEY}`,
  );
  return expected.toString("hex") === signature && headers["x-amz-security-token"] === KEYS.AWS_SESSION_TOKEN;
}

const inTwos = (text) => text.match(/.{1,2}/gsu);
const sse = (value) => `${value.type ? `event: ${value.type}\n` : ""}data: ${JSON.stringify(value)}\n\n`;

/** The model calls `weather` if it has tools, until it has heard from one. */
const callsTool = (request) =>
  request.tools && !/"(?:tool_call_id|tool_use_id|call_id|functionResponse)"/.test(JSON.stringify(request));

function responses(request, text) {
  const item = callsTool(request)
    ? { type: "function_call", call_id: "call_1", name: "weather", arguments: JSON.stringify({ city: text }) }
    : { type: "message", role: "assistant", content: [{ type: "output_text", text, annotations: [] }] };
  const usage = {
    input_tokens: 11,
    output_tokens: 7,
    total_tokens: 18,
    input_tokens_details: { cached_tokens: 0 },
    output_tokens_details: { reasoning_tokens: 0 },
  };
  const output = [{ id: "item_1", status: "completed", ...item }];
  return { id: "resp_1", object: "response", created_at: 1, model: request.model, status: "completed", output, usage };
}

function gemini(request, text) {
  const part = callsTool(request) ? { functionCall: { name: "weather", args: { city: text } } } : { text };
  const usageMetadata = { promptTokenCount: 11, candidatesTokenCount: 7 };
  return { candidates: [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }], usageMetadata };
}

function openai(request, text) {
  const [{ stream, model }, tools] = [request, callsTool(request)];
  const usage = { prompt_tokens: 11, completion_tokens: 7, total_tokens: 18 };
  const call = {
    id: "call_1",
    type: "function",
    function: { name: "weather", arguments: JSON.stringify({ city: text }) },
  };
  const message = tools
    ? { role: "assistant", content: null, tool_calls: [call] }
    : { role: "assistant", content: text };
  const choice = { index: 0, message, finish_reason: tools ? "tool_calls" : "stop" };
  if (!stream) return { id: "chat_1", object: "chat.completion", created: 1, model, choices: [choice], usage };
  const deltas = inTwos(text).map((content) => ({ choices: [{ index: 0, delta: { content } }] }));
  return [...[...deltas, { choices: [], usage }].map(sse), "data: [DONE]\n\n"];
}

function anthropic(request, text) {
  const [{ stream, model }, tools] = [request, callsTool(request)];
  const block = tools
    ? { type: "tool_use", id: "toolu_1", name: "weather", input: { city: text } }
    : { type: "text", text };
  const message = {
    id: "msg_1",
    type: "message",
    role: "assistant",
    model,
    content: [block],
    stop_reason: tools ? "tool_use" : "end_turn",
    usage: { input_tokens: 11, output_tokens: 7 },
  };
  if (!stream) return message;
  return [
    { type: "message_start", message: { ...message, content: [], usage: { input_tokens: 11, output_tokens: 1 } } },
    { type: "content_block_start", index: 0, content_block: { ...block, ...(tools ? { input: {} } : { text: "" }) } },
    ...inTwos(tools ? JSON.stringify(block.input) : text).map((part) => ({
      type: "content_block_delta",
      index: 0,
      delta: tools ? { type: "input_json_delta", partial_json: part } : { type: "text_delta", text: part },
    })),
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: message.stop_reason }, usage: { output_tokens: 7 } },
    { type: "message_stop" },
  ].map(sse);
}

function bedrock({ toolConfig }, text, url) {
  const usage = { inputTokens: 11, outputTokens: 7, totalTokens: 18 };
  const block = toolConfig ? { toolUse: { toolUseId: "t1", name: "weather", input: { city: text } } } : { text };
  if (url.endsWith("/converse"))
    return { output: { message: { role: "assistant", content: [block] } }, stopReason: "end_turn", usage };
  if (url.endsWith("/invoke-with-response-stream"))
    return anthropic({ stream: true }, text).map((event) =>
      awsEvent("chunk", { bytes: Buffer.from(event.split("data: ")[1].trim()).toString("base64") }),
    );
  const deltas = inTwos(text).map((part) =>
    awsEvent("contentBlockDelta", { contentBlockIndex: 0, delta: { text: part } }),
  );
  return [...deltas, awsEvent("metadata", { usage })];
}

const DIALECTS = [
  [/^\/model\//, bedrock],
  [/^\/v1\/messages\b/, anthropic],
  [/\/responses$/, responses],
  [/:generateContent/, gemini],
];

/** `routes` answers paths of a test's own. The model repeats what follows "say:" in a prompt, and is busy once for "busy". */
export async function startStandIn(routes = {}) {
  const [seen, wasBusy, sockets] = [[], new Set(), new Set()];
  async function answer(request, response) {
    const body = Buffer.concat(await request.toArray());
    const { url, headers, httpVersionMajor } = request;
    seen.push({ url, headers, body, httpVersionMajor });
    const own = routes[url.split("?")[0]];
    if (own) return own(response, seen.at(-1));
    const json = { "content-type": "application/json" };
    const provider = DIALECTS.find(([path]) => path.test(url))?.[1] ?? openai;
    if (provider === bedrock && !isSigned(request, body))
      return response.writeHead(403, json).end('{"message":"The signature is wrong"}');
    if (body.includes("busy") && !wasBusy.has(String(body))) {
      wasBusy.add(String(body));
      return response
        .writeHead(429, { ...json, "retry-after-ms": "1", "x-amzn-errortype": "ThrottlingException" })
        .end('{"message":"Busy"}');
    }
    const result = provider(JSON.parse(body), `Answer ${seen.length}: é ${/say:([^"]*)/.exec(body)?.[1] ?? ""}`, url);
    if (body.includes("gzip"))
      return response.writeHead(200, { ...json, "content-encoding": "gzip" }).end(gzipSync(JSON.stringify(result)));
    if (!Array.isArray(result)) return response.writeHead(200, json).end(JSON.stringify(result));
    response.writeHead(200, {
      "content-type": provider === bedrock ? "application/vnd.amazon.eventstream" : "text/event-stream",
    });
    for (const event of result) response.write(event);
    response.end();
  }
  const servers = [http.createServer(answer), http2.createServer(answer)];
  const [url, url2] = await Promise.all(
    servers.map(async (server) => {
      await once(server.on("connection", (socket) => sockets.add(socket)).listen(0, "127.0.0.1"), "listening");
      return `http://127.0.0.1:${server.address().port}`;
    }),
  );
  function stop() {
    for (const server of servers) server.close();
    for (const socket of sockets) socket.destroy();
  }
  onTestFinished(stop);
  const environment = {
    ...OFFLINE,
    ...KEYS,
    OPENAI_BASE_URL: `${url}/v1`,
    ANTHROPIC_BASE_URL: url,
    AWS_ENDPOINT_URL_BEDROCK_RUNTIME: url2,
  };
  /** The same over TLS, in HTTP/1.1 and HTTP/2. Gives its port. */
  async function secure(options) {
    const server = http2.createSecureServer({ allowHTTP1: true, ...options }, answer);
    servers.push(server);
    await once(server.on("connection", (socket) => sockets.add(socket)).listen(0, "127.0.0.1"), "listening");
    return server.address().port;
  }
  return { url, port: Number(new URL(url).port), server: servers[0], seen, stop, environment, secure };
}
