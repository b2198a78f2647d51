// The one recorder of a test suite. Each worker holds a connection to it, and has a proxy of its own for that long.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { relative } from "node:path";
import { createInterface } from "node:readline";
import { defined, messageOf } from "../../shared/base/errors.ts";
import { sha256Hex } from "../../shared/base/platform.ts";
import { createAuthority } from "../recorder/wire/authority.ts";
import { shipped } from "../recorder/wire/run-folder.ts";
import { type Answer, isOn, type Request } from "./protocol.ts";
import { pathKey, recordingPath, unusedRecordings } from "./recordings.ts";
import { placeholdersOf, WorkerRecorder } from "./worker-recorder.ts";

export interface SuiteRecorder {
  /** What `SUITE_VARIABLE` gets. */
  address: string;
  unused(): string[];
  close(): Promise<void>;
}

export async function startSuiteRecorder(): Promise<SuiteRecorder> {
  const [authority, secret] = [await createAuthority(), randomBytes(16).toString("hex")];
  const [declared, workers] = [new Map<string, string[]>(), new Map<Socket, Promise<void>>()];
  const unused = (): string[] => unusedRecordings(declared).map((path) => `No test uses ${relative(".", path)}`);

  function clashOf(file: string, name: string): string | undefined {
    const alike = declared
      .get(file)
      ?.filter(
        (other) =>
          other.length === name.length && pathKey(recordingPath(file, other)) === pathKey(recordingPath(file, name)),
      );
    return alike && alike.length > 1
      ? `${alike.length} tests of this file are named ${name}, in some letter case, and would share a recording`
      : undefined;
  }

  async function serve(socket: Socket): Promise<void> {
    let [worker, hasJoined] = [undefined as WorkerRecorder | undefined, false];
    async function answer(request: Request): Promise<Answer> {
      if (request.ask === "join" && sha256Hex(request.secret) === sha256Hex(secret)) {
        const { environment, files, runsTests } = request;
        const again = request.again || isOn(environment.THREADSEAL_RECORD);
        [hasJoined, worker] = [true, runsTests ? new WorkerRecorder(environment, files, again) : undefined];
        const placeholders = again ? {} : placeholdersOf(files, environment);
        return { variables: { ...placeholders, ...(await worker?.open(authority)) }, hooks: shipped("hooks") };
      }
      if (!hasJoined) throw new Error("This recorder belongs to another test suite");
      if (request.ask === "declare") declared.set(request.file, request.names);
      if (request.ask === "begin")
        return defined(worker).begin(request.file, request.name, request.options, clashOf(request.file, request.name));
      if (request.ask === "end") return defined(worker).end(request.passed);
      return request.ask === "unused" ? { notes: unused() } : {};
    }
    const lines = createInterface(socket).on("error", () => {});
    socket.on("close", () => lines.close());
    try {
      for await (const line of lines) {
        const answered = await answer(JSON.parse(line)).catch((error: unknown) => ({ failure: messageOf(error) }));
        socket.write(`${JSON.stringify(answered)}\n`);
      }
    } finally {
      socket.destroy();
      await worker?.close();
    }
  }

  const server = createServer({ noDelay: true }, (socket) => {
    const served = serve(socket.on("error", () => {})).catch(() => {});
    workers.set(
      socket,
      served.finally(() => workers.delete(socket)),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    address: `${(server.address() as AddressInfo).port}:${secret}`,
    unused,
    async close() {
      server.close();
      for (const socket of workers.keys()) socket.destroy();
      await Promise.all(workers.values());
    },
  };
}
