// MiniStack, an AWS emulator that needs no Docker, set up and started on loopback.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { devNull } from "node:os";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { sleep } from "../../shared/base/async.ts";

const HOME = resolve(".cache/emulator");
const REQUIREMENTS = "scripts/emulator/requirements.txt";

export const PYTHON = `${HOME}/bin/python`;

/** An environment in which no AWS client can reach anything but `endpoint`, or find real credentials. */
export function awsEnvironment(endpoint: string): Record<string, string> {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(?:AWS|CDK|THREADSEAL)_/.test(name));
  return {
    ...(Object.fromEntries(inherited) as Record<string, string>),
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test",
    AWS_REGION: "us-east-1",
    AWS_DEFAULT_REGION: "us-east-1",
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    CDK_DISABLE_CLI_TELEMETRY: "true",
    CDK_DISABLE_VERSION_CHECK: "true",
  };
}

async function install(): Promise<void> {
  const [wanted, stamp] = [readFileSync(REQUIREMENTS, "utf8"), `${HOME}/installed.txt`];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
  mkdirSync(".cache", { recursive: true });
  await promisify(execFile)("python3", ["-m", "venv", "--clear", HOME]);
  await promisify(execFile)(PYTHON, ["-m", "pip", "install", "--quiet", "-r", REQUIREMENTS]);
  writeFileSync(stamp, wanted);
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export async function startEmulator(): Promise<{ endpoint: string; stop(): Promise<void> }> {
  await install();
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const settings = {
    GATEWAY_PORT: String(port),
    BIND_HOST: "127.0.0.1",
    MINISTACK_HOST: "127.0.0.1",
    SFTP_ENABLED: "0",
    IOT_MTLS_ENABLED: "0",
    LAMBDA_EXECUTOR: "local",
  };
  const log = openSync(".cache/emulator.log", "w");
  // In a process group of its own, so that stopping it also stops the functions that it started.
  const child = spawn(`${HOME}/bin/ministack`, {
    env: { ...awsEnvironment(endpoint), ...settings },
    stdio: ["ignore", log, log],
    detached: true,
  });
  closeSync(log);
  const exited = once(child, "exit");
  const kill = (): void => {
    if (child.pid && child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
  };
  process.once("exit", kill);
  const stop = async (): Promise<void> => {
    kill();
    await exited;
  };
  for (let tries = 0; tries < 600 && child.exitCode === null; tries++) {
    if ((await fetch(`${endpoint}/_ministack/health`).catch(() => undefined))?.ok) return { endpoint, stop };
    await sleep(100);
  }
  await stop();
  throw new Error("The emulator did not start; see .cache/emulator.log");
}
