// What `run` costs a program: on each call through the forward proxy, beside mitmproxy, and at its start.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import http from "node:http";
import https from "node:https";
import { type AddressInfo, connect, type Server } from "node:net";
import { devNull } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { createAuthority } from "../clients/recorder/wire/authority.ts";
import { sleep } from "../shared/base/async.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { freePort } from "./support/processes.ts";
import { median } from "./support/timing.ts";

const CALLS = 300;
const ROUNDS = 5;
const BODY = JSON.stringify({ model: "m", messages: [{ role: "user", content: "word ".repeat(800) }] });
/**
 * curl parses its roots for each connection, and a system's take it 30 ms, which would hide the proxies. So each way
 * gives it only the few in this variable, where `run` puts its CA for Node.
 */
const CURL = ["sh", "-c", 'exec curl --cacert "$NODE_EXTRA_CA_CERTS" "$@"', "curl"];

type Runner = (command: string[]) => Promise<string>;

function runner(variables: NodeJS.ProcessEnv, prefix: string[] = []): Runner {
  return async (command) => {
    const [program = "", ...args] = [...prefix, ...command];
    return (await promisify(execFile)(program, args, { env: { PATH: process.env.PATH, ...variables } })).stdout;
  };
}

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

/** Gives no runner if `mitmdump` is not on the path. It writes its flows to a file, as ours go to a store. */
async function startMitmproxy(folder: string, roots: string): Promise<{ run?: Runner; stop(): void }> {
  const port = await freePort();
  const settings = [`confdir=${folder}`, `ssl_verify_upstream_trusted_ca=${roots}`].flatMap((each) => ["--set", each]);
  const args = ["-q", "--listen-host", "127.0.0.1", "-p", String(port), "-w", join(folder, "flows"), ...settings];
  const child = spawn("mitmdump", args, { stdio: "ignore" }).on("error", () => {});
  const isUp = (): Promise<boolean> =>
    new Promise((resolve) => {
      const socket = connect(port, "127.0.0.1", () => resolve(Boolean(socket.destroy())));
      socket.on("error", () => resolve(false));
    });
  while (!(await isUp())) {
    if (child.exitCode !== null) return { stop() {} };
    await sleep(200);
  }
  const url = `http://127.0.0.1:${port}`;
  return {
    run: runner({ http_proxy: url, https_proxy: url, NODE_EXTRA_CA_CERTS: join(folder, "mitmproxy-ca-cert.pem") }),
    stop: () => void child.kill(),
  };
}

async function firstByteMs(run: Runner, origin: string, connection: string): Promise<number> {
  const options = ["-sS", "--fail", "--http1.1", "--json", BODY, "-H", `Connection: ${connection}`];
  const output = ["-w", "%{time_starttransfer}\n", "-o", devNull];
  const times = await run([...CURL, ...options, ...output, `${origin}/v1/chat/completions?n=[1-${CALLS}]`]);
  return median(times.trim().split("\n").map(Number)) * 1000;
}

async function compareCalls(
  ways: Record<string, Runner | undefined>,
  origin: string,
  connection: string,
): Promise<string> {
  const rounds = Object.entries(ways).flatMap(([name, run]) => (run ? { name, run, times: [] as number[] } : []));
  for (let round = 0; round < ROUNDS; round++)
    for (const { run, times } of rounds) times.push(await firstByteMs(run, origin, connection));
  const [direct = 0, ours = 0, theirs] = rounds.map(({ times }) => median(times));
  const peer = theirs
    ? `mitmproxy ${(theirs - direct).toFixed(2)} ms; ours is ${((ours - direct) / (theirs - direct)).toFixed(2)} of that (target under 1)`
    : "mitmdump is not on the path";
  return `${direct.toFixed(2)} ms direct; we add ${(ours - direct).toFixed(2)} ms, ${peer}`;
}

/** Until the program's first line, which prints the time. */
async function compareStarts(direct: Runner, ours: Runner, command: string[]): Promise<string> {
  const [bare, watched] = [[] as number[], [] as number[]];
  for (let round = 0; round < 11; round++) {
    for (const [run, times] of [
      [direct, bare],
      [ours, watched],
    ] as const) {
      const before = Date.now();
      times.push(Number(await run(command)) - before);
    }
  }
  return `${median(bare).toFixed(0)} ms alone; \`run\` adds ${(median(watched) - median(bare)).toFixed(0)} ms (target 500)`;
}

export async function proxy(): Promise<void> {
  const authority = await createAuthority();
  const answer: http.RequestListener = (request, response) =>
    request.resume().on("end", () => response.setHeader("content-type", "application/json").end('{"choices":[]}'));
  const context = await authority.contextFor("localhost");
  const servers = {
    http: http.createServer(answer),
    https: https.createServer({ SNICallback: (_, done) => done(null, context) }, answer),
  };
  await inScratchFolder(async (folder) => {
    const roots = join(folder, "root.pem");
    await writeFile(roots, authority.certificate);
    const own = { HOME: folder, NODE_EXTRA_CA_CERTS: roots };
    const [direct, ours] = [runner(own), runner(own, [process.execPath, "dist/cli.cjs", "run", "-p", "p", "--"])];
    const mitmproxy = await startMitmproxy(folder, roots);
    try {
      for (const [scheme, server] of Object.entries(servers)) {
        const origin = `${scheme}://localhost:${await portOf(server)}`;
        for (const connection of ["keep-alive", "close"])
          console.log(
            `  ${scheme}, ${connection}: ${await compareCalls({ direct, ours, theirs: mitmproxy.run }, origin, connection)}`,
          );
      }
    } finally {
      mitmproxy.stop();
      for (const server of Object.values(servers)) server.close();
    }
    console.log(`  starting Node: ${await compareStarts(direct, ours, [process.execPath, "-p", "Date.now()"])}`);
    const python = ["python3", "-c", "import time; print(time.time() * 1000)"];
    console.log(`  starting Python: ${await compareStarts(direct, ours, python)}`);
  });
}
