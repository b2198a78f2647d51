// Preloaded into each Node process under `run`. Node's HTTP clients ignore the proxy variables, so this takes their
// connections to the proxy, and reports any other. It works below the clients, and knows no provider's SDK.
import childProcess from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import fs from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { basename } from "node:path";
import tls from "node:tls";
import { EARLY_HEADER, type Report, RUN_VARIABLE, type RunSettings, TAPPED_VARIABLE } from "./settings.ts";

type Options = tls.ConnectionOptions & { localAddress?: string };
type Method = (this: unknown, ...args: unknown[]) => unknown;

const { appendFileSync, readFileSync, statSync } = fs;
const SETTINGS_PATH = process.env[RUN_VARIABLE] ?? "";

/** Puts `wrapper` in the place of a function, with that function's own properties. */
function wrap(holder: object, name: string, wrapper: (call: Method, args: unknown[], self: unknown) => unknown): void {
  const methods = holder as Record<string, Method | undefined>;
  const original = methods[name];
  if (!original) return;
  const replacement = function (this: unknown, ...args: unknown[]): unknown {
    return wrapper((...given) => original.apply(this, given), args, this);
  };
  methods[name] = Object.defineProperties(replacement, Object.getOwnPropertyDescriptors(original));
}

/** `connect` takes options or a port and a host, and from Node's own callers a list of its arguments. */
function connectArguments(given: unknown[]): { options: Options; listener: unknown } {
  const args: unknown[] = Array.isArray(given[0]) ? given[0] : given;
  const [first, second] = args;
  const place = typeof first === "object" ? {} : Number(first) >= 0 ? { port: Number(first) } : { path: first };
  const objects = args.filter((arg) => typeof arg === "object");
  return {
    options: Object.assign(place, typeof second === "string" ? { host: second } : {}, ...objects),
    listener: args.find((arg) => typeof arg === "function"),
  };
}

function addressOf({ host, port }: Options): string {
  return `${host?.includes(":") ? `[${host}]` : host || "localhost"}:${port}`.toLowerCase();
}

function isLoopback({ host }: Options): boolean {
  return /^(?:localhost|127\.[\d.]+|::1?|0\.0\.0\.0)$/.test(host || "localhost");
}

/** A suite changes them from test to test. */
function latest(run: RunSettings): RunSettings {
  return run.turn === undefined ? run : { ...run, ...JSON.parse(textOf(SETTINGS_PATH) || "{}") };
}

let lateRoots: (() => tls.SecureContext) | undefined;

/** For a process that loads this hook itself, after Node has read its roots. */
export function trustRunsRoots(): void {
  const extra = textOf(process.env.NODE_EXTRA_CA_CERTS ?? "");
  let context: tls.SecureContext | undefined;
  lateRoots = () => {
    context ??= tls.createSecureContext({ ca: [...tls.rootCertificates, extra] });
    return context;
  };
}

function reporter(run: RunSettings): (report: Report) => void {
  const told = new Set<string>();
  return (report) => {
    const line = `${JSON.stringify(report)}\n`;
    const key = latest(run).turn + line;
    if (told.has(key)) return;
    told.add(key);
    try {
      appendFileSync(run.reports, line);
    } catch {
      // The run has ended, or the program may not write there.
    }
  };
}

function watchConnections(run: RunSettings, tell: (report: Report) => void): void {
  const isProxy = (options: Options): boolean => isLoopback(options) && Number(options.port) === run.port;
  const isProgramsOwn = (options: Options): boolean =>
    isLoopback(options) && textOf(run.reports).includes(JSON.stringify({ kind: "listen", port: Number(options.port) }));
  const preamble = (options: Options): string =>
    `CONNECT ${addressOf(options)} HTTP/1.1\r\nproxy-authorization: ${run.authorization}\r\n${EARLY_HEADER}: 1\r\n\r\n`;

  // Each HTTP client opens its socket in the same turn as one of these.
  let isHttp = false;
  const openingHttp = (call: Method, args: unknown[]): unknown => {
    isHttp = true;
    try {
      return call(...args);
    } finally {
      isHttp = false;
    }
  };
  wrap(http.Agent.prototype, "createSocket", openingHttp);
  wrap(http2, "connect", openingHttp);
  subscribe("undici:client:beforeConnect", () => {
    isHttp = true;
    queueMicrotask(() => {
      isHttp = false;
    });
  });

  /** The proxy could not find the host as the program would, nor show the program's certificate, nor pass its check. */
  function takesProxy(options: Options): boolean {
    const { path, socket, port, lookup, localAddress, cert, pfx, secureContext, checkServerIdentity } = options;
    const pins = checkServerIdentity && checkServerIdentity !== tls.checkServerIdentity;
    const isSpecial = path || socket || lookup || localAddress || cert || pfx || secureContext || pins;
    const wasHttp = isHttp;
    isHttp = false;
    return wasHttp && !isSpecial && Number(port) > 0 && !isProxy(options) && !/\s/.test(addressOf(options));
  }

  wrap(tls, "connect", (call, args) => {
    const { options, listener } = connectArguments(args);
    const hasOwnContext = options.secureContext || options.cert || options.pfx;
    const roots = () =>
      options.ca
        ? { ca: [options.ca, run.certificate].flat() }
        : lateRoots && !hasOwnContext && { secureContext: lateRoots() };
    // With a socket of its own, a client that follows the proxy variables has reached the proxy already.
    if (!takesProxy(options))
      return options.socket && roots() ? call({ ...options, ...roots() }, listener) : call(...args);
    const socket = net.connect({ host: "127.0.0.1", port: run.port, noDelay: true });
    socket.write(preamble(options));
    return call({ ...options, ...roots(), socket }, listener);
  });

  wrap(net.Socket.prototype, "connect", (call, args, self) => {
    const [socket, { options, listener }] = [self as net.Socket, connectArguments(args)];
    if (takesProxy(options)) {
      call({ ...options, host: "127.0.0.1", port: run.port, family: 4 }, listener);
      socket.write(preamble(options));
      return socket;
    }
    if (options.path || !options.port || isProxy(options) || isProgramsOwn(options)) return call(...args);
    const isRefused = new RegExp(latest(run).refused).test(addressOf(options));
    tell({ kind: "bypass", host: options.host || "localhost", port: Number(options.port), refused: isRefused });
    if (!isRefused) return call(...args);
    const error = new Error(`threadseal: this replay lets no connection out to ${addressOf(options)}`);
    process.nextTick(() => socket.destroy(Object.assign(error, { code: "ECONNREFUSED" })));
    return Object.assign(socket, { connecting: true });
  });

  wrap(net.Server.prototype, "listen", (call, args, self) => {
    const server = (self as net.Server).prependOnceListener("listening", () => {
      const port = (server.address() as net.AddressInfo | null)?.port;
      if (port) tell({ kind: "listen", port });
    });
    return call(...args);
  });
}

function watchPrograms(run: RunSettings, tell: (report: Report) => void): void {
  const dodging = new RegExp(run.dodging);
  function check(words: unknown[], env: NodeJS.ProcessEnv): void {
    const line = words.join(" ").replace(/^\S*sh -c /, "");
    const follows = [env.https_proxy, env.HTTPS_PROXY].includes(run.proxyUrl) && !dodging.test(line);
    if (!follows && !env[TAPPED_VARIABLE] && !/(?:threadseal|cli\.cjs)\S* tap /.test(line))
      tell({ kind: "program", name: basename(line.replace(/\s.*/s, "")) });
  }
  wrap(childProcess.ChildProcess.prototype, "spawn", (call, args) => {
    const { args: words = [], envPairs = [] } = (args[0] ?? {}) as { args?: string[]; envPairs?: string[] };
    check(words, Object.fromEntries(envPairs.map((pair) => pair.split(/=(.*)/s))));
    return call(...args);
  });
  for (const name of ["spawnSync", "execSync", "execFileSync"]) {
    wrap(childProcess, name, (call, args) => {
      const options = args.find((arg) => typeof arg === "object" && !Array.isArray(arg)) as { env?: NodeJS.ProcessEnv };
      check([args[0], ...(Array.isArray(args[1]) ? args[1] : [])], options?.env ?? process.env);
      return call(...args);
    });
  }
}

function giveBackBaseUrls(run: RunSettings): void {
  function giveBack(name: string): void {
    const { ours, own } = run.variables[name] ?? {};
    if (process.env[name] !== ours) return;
    if (own) process.env[name] = own;
    else delete process.env[name];
  }
  for (const name of run.giveBack) giveBack(name);
  const dotenvName = new RegExp(run.dotenvName);
  function beforeReading(call: Method, args: unknown[]): unknown {
    const [file = ".env"] = args;
    if ((typeof file === "string" || file instanceof URL) && dotenvName.test(String(file))) {
      const text = textOf(file);
      for (const name of run.yieldToDotenv)
        if (new RegExp(`^\\s*(?:export )?${name}\\s*[=:]`, "m").test(text)) giveBack(name);
    }
    return call(...args);
  }
  if (run.yieldToDotenv.length === 0) return;
  wrap(fs, "readFileSync", beforeReading);
  wrap(process, "loadEnvFile", beforeReading);
}

function textOf(path: string | URL): string {
  try {
    // Reading a pipe would take from it what the program is about to read.
    return statSync(path).isFile() ? readFileSync(path, "utf8") : "";
  } catch {
    return "";
  }
}

// A process that starts after its run has ended finds no settings, and is left as it is.
const settings = textOf(SETTINGS_PATH);
if (settings) {
  const run: RunSettings = JSON.parse(settings);
  const tell = reporter(run);
  tell({ kind: "hooked" });
  watchConnections(run, tell);
  watchPrograms(run, tell);
  giveBackBaseUrls(run);
}
