// What `run` and the processes under it tell each other. sitecustomize.py reads and writes the same.

/** Names the file that holds the `RunSettings`. */
export const RUN_VARIABLE = "THREADSEAL_RUN";
/** How the name of a run's folder starts. It holds run.json, and bin/, which is on the program's PATH. */
export const RUN_FOLDER_PREFIX = "threadseal-run-";
/** Set for a server under `tap`, whose record stands for whatever that server does. */
export const TAPPED_VARIABLE = "THREADSEAL_TAPPED";
/** On a CONNECT whose sender does not wait for the answer, and so must get none. */
export const EARLY_HEADER = "threadseal-early";
/** Names the task that made a request, in a way that is the same in each run. */
export const TASK_HEADER = "proxy-threadseal-task";
/** The name of a file of variables. */
export const DOTENV_NAME = /(?:^|[\\/.])env(?:\.(?!(?:example|sample|template|dist|[cm]?[jt]s|json|py)$)[\w-]+)*$/;

export interface RunSettings {
  /** The proxy's, on 127.0.0.1. */
  port: number;
  authorization: string;
  proxyUrl: string;
  /** The run's CA, in PEM. */
  certificate: string;
  /** The file to which each `Report` is added, as a line of JSON. */
  reports: string;
  /** Each variable that `run` set: to what, and what it held before. */
  variables: Record<string, { ours: string; own: string | null }>;
  /** Base URLs that a hooked process gives back at once. */
  giveBack: string[];
  /** Base URLs that it gives back if it reads a file of variables that names them. */
  yieldToDotenv: string[];
  dotenvName: string;
  /** Matches the `host:port` of a connection round the proxy that must fail. */
  refused: string;
  /** Counts the tests of a suite. Each has its own `refused`, and its own reports. */
  turn?: number;
  /** Matches a command line that takes a program round the proxy. */
  dodging: string;
}

export type Report =
  | { kind: "hooked" }
  | { kind: "listen"; port: number }
  | { kind: "bypass"; host: string; port: number; refused: boolean }
  | { kind: "program"; name: string };
