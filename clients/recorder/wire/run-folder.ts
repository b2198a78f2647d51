// The private folder of one run, and the environment that leads the program to the proxy.
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { fileError } from "../../sdk/content.ts";
import { DOTENV_NAME, type Report, RUN_FOLDER_PREFIX, RUN_VARIABLE, type RunSettings } from "../hooks/settings.ts";
import type { BaseUrls } from "./base-urls.ts";
import { GOOGLE_LOGIN } from "./placeholders.ts";
import type { RunProxy } from "./proxy.ts";
import { bundledRoots, CA_VARIABLES, certificatesIn } from "./roots.ts";

const DODGING = String.raw`--noproxy\b|--no-proxy\b|\benv +(?:-i|-u +\w+_(?:proxy|PROXY))\b|\b(?:no|https?)_proxy=|\b(?:NO|HTTPS?)_PROXY=`;

/** The build puts these beside this module. */
export function shipped(name: string): string {
  return fileURLToPath(new URL(`./${name}`, import.meta.url));
}

/** cmd reads such a file in the console's code page, so a path with an accent needs that to be UTF-8. */
export function batchFileFor(words: readonly string[]): string {
  const line = `@${words.map((word) => `"${word.replaceAll("%", "%%")}"`).join(" ")} %*\r\n`;
  return /[^\0-~]/.test(line) ? `@chcp 65001 >nul <nul\r\n${line}` : line;
}

export interface Capture {
  proxy: RunProxy;
  certificate: string;
  baseUrls: BaseUrls;
  refused: RegExp;
  /** The user's variables, with those of the program's `.env`. */
  own: NodeJS.ProcessEnv;
}

export class RunFolder {
  readonly #path: string;
  #settings: Partial<RunSettings> = {};
  /** How many reports came before the test that is under way. */
  #earlier = 0;

  constructor() {
    try {
      this.#path = resolve(mkdtempSync(join(tmpdir(), RUN_FOLDER_PREFIX)));
    } catch (error) {
      throw fileError(error, "write", tmpdir());
    }
    this.#write("reports", "");
  }

  /** A line that is still being written is left out. */
  reports(): Report[] {
    const lines = readFileSync(join(this.#path, "reports"), "utf8").split("\n");
    const all: Report[] = lines.slice(0, -1).map((line) => JSON.parse(line));
    return all.filter(({ kind }, i) => i >= this.#earlier || kind === "listen" || kind === "hooked");
  }

  /** Tells a suite's hooks that another test begins, or that none is under way. */
  nextTurn(refused: RegExp): void {
    this.#earlier = readFileSync(join(this.#path, "reports"), "utf8").split("\n").length - 1;
    this.#settings = { ...this.#settings, refused: refused.source, turn: (this.#settings.turn ?? 0) + 1 };
    try {
      renameSync(this.#write("next.json", JSON.stringify(this.#settings)), join(this.#path, "run.json"));
    } catch {
      // Windows refuses while a hook has the file open.
      this.#write("run.json", JSON.stringify(this.#settings));
    }
  }

  googleLogin(): string {
    return this.#write("google.json", GOOGLE_LOGIN);
  }

  /** `inherited`, with all that leads a program's traffic to the proxy. */
  environment(inherited: NodeJS.ProcessEnv, capture: Capture): NodeJS.ProcessEnv {
    const { proxy, certificate, baseUrls, refused, own } = capture;
    const bundle = this.#write("roots.pem", [...bundledRoots(own), certificate].join("\n"));
    const pathName = Object.keys(inherited).find((name) => name.toUpperCase() === "PATH") ?? "PATH";
    const ours: Record<string, string> = {
      ...Object.fromEntries(
        ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"].map((name) => [name, proxy.url]),
      ),
      // Some clients prefer this one to the others.
      ...Object.fromEntries(["all_proxy", "ALL_PROXY"].filter((name) => own[name]).map((name) => [name, proxy.url])),
      // The proxy applies the user's own list, so that the calls on it are recorded too.
      no_proxy: "",
      NO_PROXY: "",
      ...Object.fromEntries(CA_VARIABLES.map((name) => [name, bundle])),
      NODE_EXTRA_CA_CERTS: this.#write(
        "extra.pem",
        [...certificatesIn(own.NODE_EXTRA_CA_CERTS), certificate].join("\n"),
      ),
      // After the user's own, so that whatever those wrap sees a connection to the proxy.
      NODE_OPTIONS: `${inherited.NODE_OPTIONS ?? ""} --require ${JSON.stringify(shipped("hooks/node.cjs"))}`.trim(),
      PYTHONPATH: [shipped("hooks/python"), inherited.PYTHONPATH].filter(Boolean).join(delimiter),
      [pathName]: [this.#launcher(), inherited[pathName]].filter(Boolean).join(delimiter),
      [RUN_VARIABLE]: join(this.#path, "run.json"),
      ...Object.fromEntries(proxy.listeners.map(({ upstream, url }) => [upstream.variable, url])),
    };
    const named = baseUrls.upstreams.filter(({ isNamed }) => isNamed);
    const ownValue = (name: string): string | null =>
      named.find(({ variable }) => variable === name)?.target?.href.replace(/\/$/, "") ?? inherited[name] ?? null;
    const settings: RunSettings = {
      port: proxy.port,
      authorization: proxy.authorization,
      proxyUrl: proxy.url,
      certificate,
      reports: join(this.#path, "reports"),
      variables: Object.fromEntries(
        Object.entries(ours).map(([name, value]) => [name, { ours: value, own: ownValue(name) }]),
      ),
      giveBack: baseUrls.givenBack.filter((name) => name in ours),
      yieldToDotenv: baseUrls.yielding,
      dotenvName: DOTENV_NAME.source,
      refused: refused.source,
      dodging: DODGING,
    };
    this.#settings = settings;
    this.#write("run.json", JSON.stringify(settings));
    return { ...inherited, ...ours };
  }

  remove(): void {
    rmSync(this.#path, { recursive: true, force: true, maxRetries: 3 });
  }

  /** MCP clients hand on little but PATH, so `tap` must be found there, and finds its run by this folder's place in it. */
  #launcher(): string {
    const words = [process.execPath, shipped("cli.cjs")];
    mkdirSync(join(this.#path, "bin"));
    const quoted = words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");
    this.#write("bin/threadseal", `#!/bin/sh\nexec ${quoted} "$@"\n`, 0o700);
    if (process.platform === "win32") this.#write("bin/threadseal.cmd", batchFileFor(words));
    return join(this.#path, "bin");
  }

  #write(name: string, text: string, mode = 0o600): string {
    writeFileSync(join(this.#path, name), text, { mode });
    return join(this.#path, name);
  }
}
