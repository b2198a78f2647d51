import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { company, parentProxy, privateCa, socksProxy } from "../../support/network.ts";
import { askingAt, chat, expectRoundTrip, workbench } from "../../support/runs.ts";

const BODY = JSON.stringify(JSON.stringify(chat("Hello")));

/** A script that posts one model call with `node:https`, under these options. */
const overHttps = (url, options) => `import https from "node:https";
  https.request("${url}/v1/chat/completions", { method: "POST", ...${JSON.stringify(options)} }, (answer) => answer.pipe(process.stdout)).end(${BODY});`;

/** A script that writes one model call to a socket of its own. */
const dodging = (port) => `import net from "node:net";
  const socket = net.connect(${port}, "127.0.0.1").on("error", ({ code }) => console.log(code));
  socket.write("POST /v1/chat/completions HTTP/1.1\\r\\nhost: x\\r\\nconnection: close\\r\\ncontent-length: " + ${BODY}.length + "\\r\\n\\r\\n" + ${BODY});
  socket.on("data", (data) => console.log(String(data).match(/Answer \\d/)?.[0] ?? ""));`;

describe("a model call is recorded", () => {
  it("at a base URL in the code, beside one from the variable", async () => {
    const bench = await workbench();
    const program = bench.script(
      `await ask(${JSON.stringify(chat("a"))}); ${askingAt(`${bench.standIn.url}/gateway/v1`)}`,
    );
    await expectRoundTrip(bench, program, { calls: 2 });
    expect(bench.standIn.seen.map(({ url }) => url)).toEqual(["/v1/chat/completions", "/gateway/v1/chat/completions"]);
  });

  it("after a redirect, and at an absolute URL in an answer", async () => {
    const bench = await workbench({
      "/v1/chat/completions": (response) =>
        response.writeHead(307, { location: `http://localhost:${bench.standIn.port}/moved/chat/completions` }).end(),
      "/v1/job": (response) => response.end(`${bench.standIn.url}/v1/job/result`),
      "/v1/job/result": (response) => response.end(`Result ${Math.random()}`),
    });
    const text = (url) => `await (await fetch(${url})).text()`;
    const program = bench.script(`await ask({ model: "m", messages: [] });
      console.log(${text(text('process.env.OPENAI_BASE_URL + "/job"'))});`);
    await expectRoundTrip(bench, program, { calls: 4 });
  });

  it("at the base URL in the program's .env, which is left as it is", async () => {
    const bench = await workbench();
    writeFileSync(
      join(bench.folder, ".env"),
      `\uFEFF# Ours\r\nexport OPENAI_BASE_URL="${bench.standIn.url}/gateway/v1"\r\n`,
    );
    const program =
      bench.script(`await ask({ model: "m", messages: [] }, process.env.OPENAI_BASE_URL ?? "${bench.standIn.url}/gateway/v1");
      console.log(process.env.OPENAI_BASE_URL);`);
    const env = { OPENAI_BASE_URL: undefined };
    expect((await expectRoundTrip(bench, program, { env, replayEnv: env })).stdout).toMatch(/\nundefined\n$/);
  });

  it("with every variable left alone under --no-base-urls", async () => {
    const bench = await workbench();
    const program = bench.script(`await ask({ model: "m", messages: [] }); console.log(process.env.OPENAI_BASE_URL);`);
    const { OPENAI_BASE_URL } = bench.standIn.environment;
    const live = await expectRoundTrip(bench, program, { flags: ["--no-base-urls"], replayEnv: { OPENAI_BASE_URL } });
    expect(live.stdout).toContain(OPENAI_BASE_URL);
  });

  it.each([
    ["gemini", "gemini-2.5-pro", "/v1beta/models/gemini-2.5-pro:generateContent"],
    ["vertex", "gemini-2.5-pro", "/v1/projects/p/locations/l/publishers/google/models/gemini-2.5-pro:generateContent"],
    ["azure", "m", "/openai/deployments/ours/chat/completions?api-version=2024-10-21"],
    ["ollama", "m", "/api/chat"],
  ])("in the dialect of %s, under its model's name", async (dialect, model, path) => {
    const bench = await workbench();
    const body = /gemini|vertex/.test(dialect) ? JSON.stringify('{"contents":[{"parts":[{"text":"Hi"}]}]}') : BODY;
    const post = `fetch("${bench.standIn.url}${path}", { method: "POST", body: ${body} })`;
    await expectRoundTrip(bench, bench.script(`console.log(await (await ${post}).text());`));
    expect((await bench.executions())[0].model).toBe(model);
  });
});

describe("over TLS", () => {
  it.each(["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE"])("a host under the private CA in %s is recorded", async (name) => {
    const [bench, ca] = [await workbench(), await privateCa()];
    const program = bench.script(askingAt(`https://localhost:${await bench.standIn.secure(ca)}/v1`));
    await expectRoundTrip(bench, program, { env: { [name]: ca.file } });
  });

  it("a client that speaks only HTTP/2 gets that, on both sides", async () => {
    const [bench, ca] = [await workbench(), await privateCa()];
    const program = bench.script(`import http2 from "node:http2";
      const client = http2.connect("https://localhost:${await bench.standIn.secure(ca)}");
      const call = client.request({ ":method": "POST", ":path": "/v1/chat/completions" }).end(${BODY});
      call.on("end", () => client.close()).pipe(process.stdout);`);
    await expectRoundTrip(bench, program, { env: { NODE_EXTRA_CA_CERTS: ca.file } });
    expect(bench.standIn.seen[0].httpVersionMajor).toBe(2);
  });

  it("a host that the program would not trust is not made trustworthy", async () => {
    const [bench, ca] = [await workbench(), await privateCa()];
    const live = await bench.record(bench.script(askingAt(`https://localhost:${await bench.standIn.secure(ca)}/v1`)));
    expect([live.code, live.stderr, bench.standIn.seen]).toEqual([1, expect.stringMatching("UNABLE_TO_VERIFY"), []]);
  });

  it("a client with roots or a certificate of its own works, and is named", async () => {
    const [bench, ca] = [await workbench(), await privateCa()];
    const { root, cert, key } = ca;
    const open = await bench.standIn.secure(ca);
    const mutual = await bench.standIn.secure({ cert, key, ca: root, requestCert: true });
    for (const [port, options] of [
      [open, { ca: root }],
      [mutual, { ca: root, cert, key }],
    ]) {
      const program = bench.script(overHttps(`https://localhost:${port}`, options));
      expect(await bench.record(program)).toMatchObject({
        code: 0,
        stdout: expect.stringContaining("Answer"),
        stderr: expect.stringContaining(`Not recorded: localhost:${port}`),
      });
      expect((await bench.replay(program)).stderr).not.toMatch("as recorded");
    }
  });
});

describe("behind a proxy of the user's", () => {
  async function behind(startProxy = parentProxy) {
    const bench = await workbench();
    return { bench, ...(await company(bench.standIn, startProxy)) };
  }

  it.each([
    ["HTTP", parentProxy],
    ["SOCKS", socksProxy],
  ])("calls go through an %s one, and those to loopback do not", async (_, kind) => {
    const { bench, proxy, env } = await behind(kind);
    const bases = ["https://models.corp.test/v1", "http://models.corp.test/v1", `${bench.standIn.url}/v1`];
    const live = await expectRoundTrip(bench, bench.script(bases.map((base) => askingAt(base, base)).join("")), {
      calls: 3,
      env,
      replayEnv: env,
    });
    expect(new Set(proxy.asked)).toEqual(new Set(["models.corp.test:443", "models.corp.test:80"]));
    expect((await bench.everythingKept()) + live.stderr).not.toMatch(/p(?:@|%40)ss/);
  });

  it("so do those to the base URL in a variable", async () => {
    const { bench, env } = await behind();
    const program = bench.script(`await ask({ model: "m", messages: [] });`);
    await expectRoundTrip(bench, program, { env: { ...env, OPENAI_BASE_URL: "https://models.corp.test/v1" } });
  });

  it("a wrong password is named as the cause", async () => {
    const { bench, proxy, env } = await behind();
    const program = bench.script(askingAt("https://models.corp.test/v1"));
    const live = await bench.online("run", "-p", "p", "--", ...program, {
      ...env,
      HTTPS_PROXY: proxy.url.replace("me:", "you:"),
    });
    expect(live).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Could not reach models.corp.test: your proxy \S+ answered 407/),
    });
  });

  it("a proxy that the program's own code names is still used", async () => {
    const { bench, proxy } = await behind();
    const program = bench.script(`import http from "node:http";
      const headers = { host: "models.corp.test", "proxy-authorization": "Basic ${btoa("me:p@ss word")}" };
      const options = { host: "127.0.0.1", port: ${new URL(proxy.url).port}, path: "http://models.corp.test/v1/chat/completions", method: "POST", headers };
      http.request(options, (answer) => answer.pipe(process.stdout)).end(${BODY});`);
    await expectRoundTrip(bench, program);
    expect(proxy.asked).toEqual(["models.corp.test:80"]);
  });
});

describe("what the record lacks", () => {
  it("is named for a client that dodges the proxy, fails --strict, and keeps a replay from saying `as recorded`", async () => {
    const { record, replay, script, standIn, mark } = await workbench();
    const [program, host] = [script(dodging(standIn.port)), `127.0.0.1:${standIn.port}`];
    expect((await record(program, "--strict")).code).toBe(4);
    expect(await record(program)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("Answer 2"),
      stderr: expect.stringContaining(`Not recorded: ${host} (a connection that went round the proxy)`),
    });
    expect((await mark("run-end")).unrecorded).toEqual([{ host, kind: "bypass", count: 1 }]);
    const again = await replay(program);
    expect([again.code, again.stdout, standIn.seen.length]).toEqual([1, "ECONNREFUSED\n", 2]);
    expect(again.stderr).not.toMatch("as recorded");
  });

  it("is named for a dodge to a host that no variable names, which a replay says went live", async () => {
    const [{ record, replay, script }, { standIn }] = [await workbench(), await workbench()];
    const program = script(`await ask({ model: "m", messages: [] }); ${dodging(standIn.port)}`);
    await record(program);
    const again = await replay(program);
    expect(again).toMatchObject({ code: 0, stderr: expect.stringMatching(/Replayed 1 call\.\nWent live: 127/) });
    expect((await replay(program, "--strict")).code).toBe(1);
  });

  it("is named for a program that is started without the proxy", async () => {
    const { record, replay, script } = await workbench();
    const program = script(
      `import { execFileSync } from "node:child_process"; execFileSync(process.execPath, ["-e", ""], { env: {} });`,
    );
    expect((await record(program)).stderr).toMatch(
      /Not recorded: node\S* \(a program that was started without the proxy/,
    );
    expect((await replay(program)).stderr).not.toMatch("as recorded");
  });

  it("is named for a WebSocket, which passes, and which a replay does not open to a provider", async () => {
    const { record, replay, script, standIn } = await workbench();
    standIn.server.on("upgrade", (_, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\nconnection: upgrade\r\n\r\n");
      socket.pipe(socket);
    });
    for (const base of ["process.env.OPENAI_BASE_URL", `"${standIn.url}/v1"`]) {
      const program = script(`import http from "node:http";
        http.get(${base} + "/realtime", { headers: { connection: "upgrade", upgrade: "websocket" } })
          .on("upgrade", (_, socket) => socket.end("echo").pipe(process.stdout));`);
      expect(await record(program)).toMatchObject({
        code: 0,
        stdout: "echo",
        stderr: expect.stringContaining("(a WebSocket)"),
      });
      expect(await replay(program)).toMatchObject({ code: 1, stdout: "" });
    }
  });

  it("is named for gRPC, which passes with its trailers", async () => {
    const bench = await workbench({
      "/models.Service/Ask": (response) => {
        response.writeHead(200, { "content-type": "application/grpc" }).addTrailers({ "grpc-status": "7" });
        response.end("frame");
      },
    });
    const ca = await privateCa();
    const program = bench.script(`import http2 from "node:http2";
      const client = http2.connect("https://localhost:${await bench.standIn.secure(ca)}");
      const call = client.request({ ":method": "POST", ":path": "/models.Service/Ask", "content-type": "application/grpc", te: "trailers" });
      call.on("trailers", (trailers) => console.log(trailers["grpc-status"])).on("close", () => client.close()).end("frame").resume();`);
    expect(await bench.online("run", "-p", "p", "--", ...program, { NODE_EXTRA_CA_CERTS: ca.file })).toMatchObject({
      code: 0,
      stdout: "7\n",
      stderr: expect.stringContaining("(gRPC)"),
    });
  });
});

it("takes no request that lacks the run's credentials", async () => {
  const { record, script, standIn } = await workbench();
  const program = script(`import net from "node:net";
    for (const line of ["GET ${standIn.url}/v1/models", "CONNECT 127.0.0.1:${standIn.port}", "POST /steps"]) {
      const socket = net.connect(new URL(process.env.HTTP_PROXY).port, "127.0.0.1");
      socket.write(line + " HTTP/1.1\\r\\nhost: x\\r\\nconnection: close\\r\\nproxy-authorization: Basic eDp5\\r\\n\\r\\n");
      console.log(String(await socket.toArray()).split(" ")[1]);
    }`);
  expect([(await record(program)).stdout, standIn.seen]).toEqual(["407\n407\n407\n", []]);
});

it("keeps the user's own NODE_OPTIONS", async () => {
  const bench = await workbench();
  writeFileSync(join(bench.folder, "own.cjs"), "globalThis.own = 'loaded';");
  const program = bench.script(`${askingAt(`${bench.standIn.url}/v1`)} console.log(own);`);
  const env = { NODE_OPTIONS: "--require ./own.cjs" };
  expect((await expectRoundTrip(bench, program, { env, replayEnv: env })).stdout).toMatch(/loaded\n$/);
});
