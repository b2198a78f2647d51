// Stands between an MCP client and its server on standard input and output. Each request is a step of the run.
import type { ChildProcessByStdio } from "node:child_process";
import { basename } from "node:path";
import type { Readable, Writable } from "node:stream";
import spawn from "cross-spawn";
import { messageOf } from "../../shared/base/errors.ts";
import { at, tryJson } from "../../shared/calls/events.ts";
import { Redactor } from "../../shared/capture/redactor.ts";
import { formatJson } from "../../shared/records/format-json.ts";
import { isJsonObject, type Json } from "../../shared/records/json.ts";
import type { StepInput, StepOutput } from "./call-records.ts";
import { cannotRun, type Exit, passOn } from "./child.ts";
import { type RunSettings, TAPPED_VARIABLE } from "./hooks/settings.ts";
import { outputOf, resultOf } from "./step.ts";
import { beginStep } from "./surrounding-run.ts";

type Message = { [key: string]: Json };

/** JSON-RPC's code for a fault of the server's own. */
const INTERNAL_ERROR = -32603;
/** What the server may send between two answers and have replayed. More than this is a log. */
const MOST_ASIDES = 1000;
const HANDSHAKE_ID = "threadseal-handshake";

/** The protocol ends a message at a line feed alone, where `readline` would at other separators too. */
async function* linesOf(stream: Readable): AsyncGenerator<string> {
  let begun = "";
  for await (const piece of stream.setEncoding("utf8")) {
    const lines: string[] = piece.split("\n");
    lines[0] = begun + lines[0];
    begun = lines.pop() ?? "";
    yield* lines;
  }
  if (begun) yield begun;
}

/** Tells one server from another, without the folders and the interpreter's version, which differ between machines. */
function nameOf(command: readonly string[]): string {
  const [program = "", ...args] = new Redactor().command(command).map((word) => basename(word.replaceAll("\\", "/")));
  return [program.replace(/(?<=python)[\d.]+|\.(?:exe|cmd)$/g, ""), ...args].join(" ");
}

/** A request without what differs each time: its id, its progress token, and the client's own version. */
function inputOf(server: string, { method, params }: Message): StepInput {
  const { _meta, clientInfo, ...given } = isJsonObject(params) ? params : {};
  const isTool = method === "tools/call" && typeof given.name === "string" && given.name !== "";
  const name = isTool ? String(given.name) : `mcp ${method}`;
  return { name, arguments: [isTool ? (given.arguments ?? {}) : given, { server, method: method ?? null }] };
}

/** The server's own calls are part of its answers, so it gets the environment that it would have had without `run`. */
function environmentOf({ variables }: RunSettings): NodeJS.ProcessEnv {
  const restored = Object.entries(variables).filter(([name, { ours }]) => process.env[name] === ours);
  return {
    ...process.env,
    ...Object.fromEntries(restored.map(([name, { own }]) => [name, own ?? undefined])),
    [TAPPED_VARIABLE]: "1",
  };
}

export class Tap {
  readonly #run: RunSettings;
  readonly #command: readonly string[];
  readonly #name: string;
  /** Live requests by id, with what takes each one's answer. */
  readonly #open = new Map<string, (output: StepOutput) => Promise<void>>();
  /** Requests of our own making by id, with what waits for each one's answer. */
  readonly #asked = new Map<string, () => void>();
  /** The handshake so far, which a server that a fork starts late must still hear. Its answers go nowhere. */
  readonly #handshake: Message[] = [];
  /** What the server has sent besides answers, since its last answer. */
  #asides: Json[] = [];
  #server: { child: ChildProcessByStdio<Writable, Readable, null>; ended: Promise<Exit> } | undefined;
  #onEnd: (ended: Promise<Exit>) => void = () => {};

  constructor(run: RunSettings, command: readonly string[]) {
    this.#run = run;
    this.#command = command;
    this.#name = nameOf(command);
  }

  /** Resolves with how the server ended; or, if none was started, once the client has no more to say. */
  serve(): Promise<Exit> {
    return new Promise((resolve, reject) => {
      this.#onEnd = (ended) => ended.then(resolve, reject);
      this.#readClient().then(
        () => (this.#server ? this.#server.child.stdin.end() : resolve({ code: 0, signal: null })),
        reject,
      );
    });
  }

  /** False if there is no server to get it. */
  kill(signal: NodeJS.Signals): boolean {
    return this.#server ? passOn(this.#server.child, signal) : false;
  }

  async #readClient(): Promise<void> {
    for await (const line of linesOf(process.stdin)) {
      const parsed = tryJson(line);
      // An older version of the protocol allows a list of messages, which may as well be answered one by one.
      if (Array.isArray(parsed)) for (const message of parsed) await this.#fromClient(message, formatJson(message));
      else await this.#fromClient(parsed, line);
    }
  }

  async #fromClient(message: Json | undefined, line: string): Promise<void> {
    const [id, method] = [at(message, "id"), at(message, "method")];
    if (!isJsonObject(message) || id === undefined || typeof method !== "string" || method === "ping") {
      if (method === "notifications/cancelled")
        await this.#finish(at(message, "params", "requestId"), { cancelled: true });
      if (method === undefined && id !== undefined) this.#asked.get(formatJson(id))?.();
      if (this.#server) this.#server.child.stdin.write(`${line}\n`);
      else if (method === "ping" && id !== undefined) say({ jsonrpc: "2.0", id, result: {} });
      else if (isJsonObject(message) && method === "notifications/initialized") this.#handshake.push(message);
      return;
    }
    const fail = (error: unknown): undefined =>
      void say({ jsonrpc: "2.0", id, error: { code: INTERNAL_ERROR, message: `threadseal: ${messageOf(error)}` } });
    const outcome = await beginStep(this.#run, inputOf(this.#name, message), true).catch(fail);
    if (!outcome) return;
    if ("output" in outcome) {
      if (method === "initialize") this.#handshake.push(message);
      return void this.#replay(message, outcome.output).catch(fail);
    }
    const stdin = await this.#started();
    this.#open.set(formatJson(id), outcome.finish);
    stdin.write(`${line}\n`);
  }

  async #replay(request: Message, output: Json): Promise<void> {
    const { before = [], cancelled, ...answer } = resultOf(output) as { before?: Message[] } & Message;
    const progressToken = at(request, "params", "_meta", "progressToken");
    for (const aside of before) {
      const { id, method, params } = aside;
      if (method !== "notifications/progress") say(aside);
      else if (progressToken !== undefined) say({ ...aside, params: { ...(params as Message), progressToken } });
      if (id !== undefined) await new Promise<void>((resolve) => this.#asked.set(formatJson(id), resolve));
    }
    if (!cancelled) say({ jsonrpc: "2.0", id: request.id ?? null, ...answer });
  }

  async #started(): Promise<Writable> {
    if (this.#server) return this.#server.child.stdin;
    const [program = "", ...args] = this.#command;
    const child = spawn(program, args, {
      env: environmentOf(this.#run),
      stdio: ["pipe", "pipe", "inherit"],
    }) as ChildProcessByStdio<Writable, Readable, null>;
    const exited = new Promise<Exit>((resolve, reject) =>
      child
        .on("close", (code, signal) => resolve({ code, signal }))
        .on("error", (error) => reject(cannotRun(program, error))),
    );
    const ended = Promise.all([exited, this.#readServer(child.stdout)]).then(async ([exit]) => {
      const failure = { error: { name: "Error", message: "The server ended without an answer" } };
      for (const finish of this.#open.values()) await finish(failure);
      return exit;
    });
    this.#server = { child, ended };
    this.#onEnd(ended);
    child.stdin.on("error", () => {});
    for (const message of this.#handshake) {
      const isRequest = "id" in message;
      child.stdin.write(`${formatJson(isRequest ? { ...message, id: HANDSHAKE_ID } : message)}\n`);
      if (isRequest) await new Promise<void>((resolve) => this.#asked.set(HANDSHAKE_ID, resolve));
    }
    return child.stdin;
  }

  async #readServer(output: Readable): Promise<void> {
    for await (const line of linesOf(output)) {
      const message = tryJson(line);
      const { jsonrpc, id, ...answer } = isJsonObject(message) ? message : {};
      if (id === HANDSHAKE_ID) {
        this.#asked.get(HANDSHAKE_ID)?.();
        continue;
      }
      if (typeof answer.method === "string") {
        if (message && answer.method !== "ping" && this.#asides.length < MOST_ASIDES) this.#asides.push(message);
        process.stdout.write(`${line}\n`);
        continue;
      }
      // The answer is recorded first, so that a client which ends at once cannot lose it.
      await this.#finish(id, answer).then(
        () => process.stdout.write(`${line}\n`),
        (error: unknown) =>
          say({
            jsonrpc: "2.0",
            id: id ?? null,
            error: { code: INTERNAL_ERROR, message: `threadseal: ${messageOf(error)}` },
          }),
      );
    }
  }

  async #finish(id: Json | undefined, answer: Message): Promise<void> {
    const key = id === undefined ? "" : formatJson(id);
    const finish = this.#open.get(key);
    if (!finish) return;
    const before = this.#asides.splice(0);
    this.#open.delete(key);
    await finish(outputOf(before.length > 0 ? { ...answer, before } : answer, "The answer"));
  }
}

function say(message: Message): void {
  process.stdout.write(`${formatJson(message)}\n`);
}
