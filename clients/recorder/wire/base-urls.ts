// The variables that point a program at the recorder, for clients that follow no proxy, and where their calls go on to.
import { ThreadsealError } from "../../../shared/base/errors.ts";
import type { RecordedRun } from "../recorded-run.ts";
import type { Dotenv } from "./dotenv.ts";
import { parseUrl } from "./hosts.ts";

export interface Upstream {
  /** As the record has it. */
  name: string;
  variable: string;
  /** What the program's base URL ends in, and the target's stands for. */
  suffix: string;
  /** The user named it with `--upstream`. */
  isNamed: boolean;
  /** Undefined for Bedrock's default, which depends on the call's region, and may be so in a replay. */
  target?: URL;
}

const BEDROCK_VARIABLE = "AWS_ENDPOINT_URL_BEDROCK_RUNTIME";

const PROVIDERS = [
  {
    name: "openai",
    variable: "OPENAI_BASE_URL",
    home: "https://api.openai.com/v1",
    rivals: ["OPENAI_API_BASE", "AZURE_OPENAI_ENDPOINT", "AZURE_OPENAI_API_KEY", "AZURE_OPENAI_AD_TOKEN"],
  },
  {
    name: "anthropic",
    variable: "ANTHROPIC_BASE_URL",
    home: "https://api.anthropic.com",
    rivals: ["ANTHROPIC_API_BASE", "ANTHROPIC_API_URL"],
  },
  { name: "bedrock", variable: BEDROCK_VARIABLE, home: undefined, rivals: ["AWS_ENDPOINT_URL"] },
];

/** Whatever goes to a URL under one of these goes to a provider. */
const BASE_URL_VARIABLE = new RegExp(
  `^(?:${BEDROCK_VARIABLE}|AWS_BEDROCK_BASE_URL|ANTHROPIC_\\w*(?:BASE_URL|API_URL)|GOOGLE_(?:GEMINI|VERTEX)_BASE_URL|AZURE_OPENAI_ENDPOINT|CO_(?:API|BASE)_URL|OLLAMA_HOST|` +
    "(?:OPENAI|ANTHROPIC|AZURE|GEMINI|GROQ|OLLAMA|OPENROUTER|MISTRAL|DEEPSEEK|HOSTED_VLLM|LITELLM_PROXY)_(?:BASE_URL|API_BASE))$",
);
const VARIABLE = /^[A-Za-z_]\w*$/;

export interface BaseUrls {
  upstreams: Upstream[];
  /** Variables that Node and Python get back as they were, since the hooks capture their calls. */
  givenBack: string[];
  /** Those that they get back on reading a file that names them, wherever it is. */
  yielding: string[];
  /** The user's own by variable, without credentials or query. */
  own: Record<string, string>;
  /** Those, and the providers' defaults. */
  known: string[];
}

export interface BaseUrlOptions {
  environment: NodeJS.ProcessEnv;
  dotenv: Dotenv;
  /** Each `--upstream`: `ENV=URL`, or `ENV` for the URL that it holds. */
  named: readonly string[];
  /** False leaves every variable alone that is not named. */
  mayPoint: boolean;
  replayed?: RecordedRun;
  isLive: boolean;
}

function webUrl(text: string | undefined): URL | undefined {
  const url = parseUrl(text ?? "");
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

function plainly({ origin, pathname }: URL): string {
  return origin + pathname.replace(/\/$/, "");
}

function namedUrls({ environment, named, isLive }: BaseUrlOptions): Map<string, string | undefined> {
  return new Map(
    named.map((given) => {
      const [, variable = "", url = environment[variable]] = /^([^=]*)(?:=(.*))?$/s.exec(given) ?? [];
      if (VARIABLE.test(variable) && (url || !isLive)) return [variable, url];
      const message = "--upstream takes ENV=URL, such as SEARCH_URL=https://search.example.com";
      throw new ThreadsealError("ERR_INVALID_INPUT", message);
    }),
  );
}

/** A replay points the variables that its recording did, so that the program makes the same calls. */
function pointedBy({ replayed }: BaseUrlOptions): string[] {
  const usual = PROVIDERS.map(({ variable }) => variable);
  if (!replayed || replayed.start) return replayed?.start?.pointed ?? usual;
  const isTool = (name: string): boolean => VARIABLE.test(name) && !PROVIDERS.some((each) => each.name === name);
  return [...usual, ...replayed.calls.map(({ provider }) => provider).filter(isTool)];
}

export function planBaseUrls(options: BaseUrlOptions): BaseUrls {
  const { environment, dotenv, mayPoint, replayed, isLive } = options;
  const named = namedUrls(options);
  // A run with no start was recorded through these variables alone, whatever its .env said.
  const isUnwatched = replayed !== undefined && !replayed.start && !isLive;
  const yields = (variable: string): boolean => !isUnwatched && !environment[variable] && dotenv.names.has(variable);
  const isUsual = (variable: string): boolean => PROVIDERS.some((each) => each.variable === variable);
  const pointed = pointedBy(options).filter((variable) => !isUsual(variable) || (mayPoint && !yields(variable)));

  const upstreams = [...new Set([...pointed, ...named.keys()])].map((variable): Upstream => {
    const provider = PROVIDERS.find((each) => each.variable === variable);
    const usual = variable === BEDROCK_VARIABLE ? environment.AWS_ENDPOINT_URL : provider?.home;
    const recorded = isLive ? undefined : replayed?.start?.baseUrls[variable];
    const text = recorded ?? named.get(variable) ?? (environment[variable] || usual);
    const target = webUrl(text);
    if (isLive && text?.trim() && !target)
      throw new ThreadsealError("ERR_INVALID_INPUT", `${variable} must be a URL that starts with http:// or https://`);
    const suffix = provider?.name === "openai" ? "/v1" : "";
    return { name: provider?.name ?? variable, variable, suffix, target, isNamed: named.has(variable) || !provider };
  });

  // Bedrock's calls are signed for their address. And where a rival is set, ours would overrule it in some clients.
  const isOverruling = ({ variable, rivals }: (typeof PROVIDERS)[number]): boolean =>
    !environment[variable] &&
    !named.has(variable) &&
    rivals.some((name) => environment[name] || dotenv.names.has(name));
  const givenBack = PROVIDERS.filter((each) => each.name === "bedrock" || isOverruling(each));

  const given = Object.entries({ ...dotenv.values, ...environment, ...Object.fromEntries(named) });
  const own = given.flatMap(([variable, text]) => {
    const url = BASE_URL_VARIABLE.test(variable) && webUrl(text);
    return url ? [[variable, plainly(url)] as const] : [];
  });
  return {
    upstreams,
    givenBack: isUnwatched ? [] : (replayed?.start?.givenBack ?? givenBack.map(({ variable }) => variable)),
    yielding: isUnwatched
      ? []
      : upstreams.filter(({ variable, isNamed }) => !isNamed && !environment[variable]).map(({ variable }) => variable),
    own: Object.fromEntries(own),
    known: [
      ...PROVIDERS.flatMap(({ home }) => home ?? []),
      ...own.map(([, url]) => url),
      ...Object.values(replayed?.start?.baseUrls ?? {}),
    ],
  };
}

/** What in the upstreams' own URLs may be a credential. */
export function secretsIn(upstreams: readonly Upstream[]): string[] {
  return upstreams.flatMap(({ target }) =>
    target ? [target.username, target.password, ...target.searchParams.values()] : [],
  );
}
