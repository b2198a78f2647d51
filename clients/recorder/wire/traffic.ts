// The rules for what is recorded, what passes and what a replay refuses, and the tally of all that is not recorded.
import { ThreadsealError } from "../../../shared/base/errors.ts";
import { modelRouteOf } from "../../../shared/calls/routes.ts";
import type { Unrecorded, UnrecordedKind } from "../../../shared/calls/run-marks.ts";
import type { Report } from "../hooks/settings.ts";
import { addressOf, anyOf, isLoopback, originPattern, parseUrl, passPattern, portOf } from "./hosts.ts";
import { isFromModelClient, isOtherProtocol, isUnder, MODEL_HOSTS, type RequestHead } from "./purposes.ts";

/** Further hosts are counted together. */
const MOST_NAMED = 200;
const MOST_LEARNED = 1000;

export interface TrafficRules {
  tools: boolean;
  pass: readonly string[];
  /** The providers', as the user's variables and the record name them. */
  baseUrls: readonly string[];
  /** Where the recorded model calls went. */
  modelOrigins: readonly string[];
  /** Where the recorded tool calls went. */
  toolOrigins: readonly string[];
  /** A replay that cannot go live. */
  isOffline: boolean;
  /** A replay of a run that has no start, and so was recorded with the wire unwatched. */
  isUnwatched: boolean;
}

function originPatterns(urls: readonly string[]): string[] {
  return [...new Set(urls.flatMap((text) => parseUrl(text) ?? []).map(originPattern))];
}

export class Traffic {
  readonly rules: TrafficRules;
  /** Matches what a replay lets no unread connection out to. */
  readonly refused: RegExp;
  /** Why each host could not be reached. */
  readonly unreachable = new Map<string, string>();
  /** Hosts to which a replay sent nothing, and answered itself. */
  readonly heldBack = new Set<string>();
  readonly #passed: RegExp;
  readonly #modelHosts: RegExp;
  readonly #recordedHosts: RegExp;
  readonly #bases: Set<string>;
  readonly #tally = new Map<string, Unrecorded>();
  readonly #reports: () => Report[];

  constructor(rules: TrafficRules, reports: () => Report[]) {
    const { tools, pass, baseUrls, modelOrigins, toolOrigins, isOffline } = rules;
    const passed = anyOf(pass.map(passPattern));
    const modelHosts = anyOf([MODEL_HOSTS, ...originPatterns([...baseUrls, ...modelOrigins])]);
    this.rules = rules;
    this.refused = new RegExp(isOffline ? `^(?!${passed})${tools ? "" : modelHosts}` : "(?!)");
    this.#passed = new RegExp(`^${passed}`);
    this.#modelHosts = new RegExp(`^${modelHosts}`);
    this.#recordedHosts = new RegExp(`^${anyOf(originPatterns([...modelOrigins, ...toolOrigins]))}`);
    this.#bases = new Set(baseUrls);
    this.#reports = reports;
  }

  get unrecorded(): Unrecorded[] {
    return [...this.#tally.values()];
  }

  isPassed(origin: URL): boolean {
    return this.#passed.test(addressOf(origin));
  }

  isModelHost(origin: URL): boolean {
    return this.#modelHosts.test(addressOf(origin));
  }

  /** Whether the run that is replayed has calls to this host. */
  isInRecord(origin: URL): boolean {
    return this.#recordedHosts.test(addressOf(origin));
  }

  /** Whether the program itself listens there. */
  isProgramsOwn(origin: URL): boolean {
    return isLoopback(origin) && this.#reports().some((each) => each.kind === "listen" && each.port === portOf(origin));
  }

  /** Whether a request that is no model call by its path and body counts as one, for going to a provider. */
  goesToProvider(head: RequestHead): boolean {
    if (this.rules.isUnwatched || this.isPassed(head.origin)) return false;
    const url = head.origin.origin + head.path;
    return isFromModelClient(head) || [...this.#bases].some((base) => isUnder(url, base));
  }

  /** A model call shows a base URL that was set in the program's code. A whole host may serve much else. */
  learnFrom({ origin, path }: RequestHead): void {
    const tail = modelRouteOf(path)?.tail;
    const end = tail ? path.lastIndexOf(tail) : -1;
    if (end > 0) this.learn(origin.origin + path.slice(0, end));
  }

  learn(base: string): void {
    if (this.#bases.size < MOST_LEARNED) this.#bases.add(base);
  }

  count(kind: UnrecordedKind, name: string): void {
    const host = this.#tally.size < MOST_NAMED || this.#tally.has(`${kind} ${name}`) ? name : "further hosts";
    const count = (this.#tally.get(`${kind} ${host}`)?.count ?? 0) + 1;
    this.#tally.set(`${kind} ${host}`, { host, kind, count });
  }

  /** For a connection whose calls cannot be read: counts it, or gives the reason why a replay refuses it. */
  letOut(kind: UnrecordedKind, origin: URL, isToModel = false): ThreadsealError | undefined {
    const isRefused =
      this.refused.test(addressOf(origin)) || (isToModel && this.rules.isOffline && !this.isPassed(origin));
    if (isRefused) return refusal(origin.host);
    const isHarmless = isOtherProtocol(portOf(origin)) && !this.isModelHost(origin);
    this.count(this.isPassed(origin) ? "pass" : isHarmless ? "other" : kind, origin.host);
    return undefined;
  }

  /** Adds what the hooks saw, once the program has ended. Gives the first connection that they refused, as a failure. */
  addReports(): { isHooked: boolean; failure?: ThreadsealError } {
    const reports = this.#reports();
    let failure: ThreadsealError | undefined;
    for (const report of reports) {
      if (report.kind === "program") this.count("program", report.name);
      if (report.kind !== "bypass") continue;
      const { host, port, refused } = report;
      const address = `${host.includes(":") ? `[${host}]` : host}:${port}`;
      const origin = parseUrl(`${port === 443 ? "https" : "http"}://${address}`);
      if (refused) failure ??= refusal(origin?.host ?? address);
      else if (!origin) this.count("bypass", address);
      else if (!this.isProgramsOwn(origin)) failure ??= this.letOut("bypass", origin);
    }
    return { isHooked: reports.some(({ kind }) => kind === "hooked"), failure };
  }
}

function refusal(host: string): ThreadsealError {
  const message = `The program tried to reach ${host} in a way that the record cannot answer, and the replay refused`;
  return new ThreadsealError("ERR_REPLAY_DIVERGED", message, { details: { flags: `--pass ${host}` } });
}

/** Those that may have been model calls. */
export function escapesIn(unrecorded: readonly Unrecorded[]): Unrecorded[] {
  return unrecorded.filter(({ kind }) => ["bypass", "unread", "websocket", "grpc"].includes(kind));
}
