// What traffic is for, as far as its host, path and headers say.

export interface RequestHead {
  origin: URL;
  method: string;
  path: string;
  headers: Record<string, string>;
}

/** Hosts that serve models and little else. */
export const MODEL_HOSTS = String.raw`(?:api\.(?:openai\.com|anthropic\.com|groq\.com|mistral\.ai|cohere\.(?:com|ai)|deepseek\.com|x\.ai|together\.(?:xyz|ai)|fireworks\.ai|perplexity\.ai|cerebras\.ai)|openrouter\.ai|.+\.openai\.azure\.com|.+\.services\.ai\.azure\.com|bedrock-(?:runtime|mantle)[\w.-]+\.(?:amazonaws\.com|api\.aws)|generativelanguage\.googleapis\.com|(?:[\w-]+-)?aiplatform\.googleapis\.com):443`;

const METADATA_HOST = /^(?:169\.254\.\d+\.\d+|\[fd00:ec2::\w+\]|100\.100\.100\.200|metadata(?:\.google\.internal)?)$/;
const CREDENTIAL_HOST =
  /^(?:(?:sts|oidc|portal\.sso|secretsmanager|cognito-identity)(?:[.-][\w.-]+)?\.amazonaws\.com|(?:oauth2|sts|iamcredentials|secretmanager)\.googleapis\.com|login\.microsoftonline\.(?:com|us)|.+\.vault\.azure\.net)$/;
const METADATA_PATH =
  /^\/(?:latest\/(?:api\/token|meta-data|dynamic)|computeMetadata|metadata\/(?:identity|instance))\b/;
const TOKEN_PATH = /\/(?:oauth2?|openid-connect|connect)\/(?:[\w.-]+\/){0,2}(?:access_)?token$/;
const CREDENTIAL_SCOPE = /^AWS4-\S+ Credential=\S+\/(?:sts|secretsmanager|sso)\/aws4_request/;
/** Each holds the URL of a service that hands out credentials. */
const CREDENTIAL_VARIABLES = [
  "AWS_CONTAINER_CREDENTIALS_FULL_URI",
  "AWS_EC2_METADATA_SERVICE_ENDPOINT",
  "IDENTITY_ENDPOINT",
  "MSI_ENDPOINT",
  "ACTIONS_ID_TOKEN_REQUEST_URL",
  "VAULT_ADDR",
];

/** These answer only on the machine's own link, so no proxy can reach them. */
export function isMetadataHost({ hostname }: URL): boolean {
  return METADATA_HOST.test(hostname);
}

export function asksForToken({ origin, method, path, headers }: RequestHead): boolean {
  const route = path.replace(/\?.*/s, "");
  const isForm = headers["content-type"]?.startsWith("application/x-www-form-urlencoded");
  const isLikely = route.endsWith("/token") && (isForm || CREDENTIAL_HOST.test(origin.hostname));
  return method === "POST" && (isLikely || TOKEN_PATH.test(route));
}

export function isForCredentials(head: RequestHead, environment: NodeJS.ProcessEnv): boolean {
  const { origin, path, headers } = head;
  const url = origin.origin + path;
  return (
    isMetadataHost(origin) ||
    CREDENTIAL_HOST.test(origin.hostname) ||
    METADATA_PATH.test(path) ||
    asksForToken(head) ||
    CREDENTIAL_SCOPE.test(headers.authorization ?? "") ||
    "x-vault-token" in headers ||
    CREDENTIAL_VARIABLES.some((name) => environment[name] && isUnder(url, environment[name].replace(/\?.*/s, "")))
  );
}

const TELEMETRY_HOST =
  /(?:^|\.)(?:ingest(?:\.\w+)?\.sentry\.io|i\.posthog\.com|[\w.-]*intake[\w.-]*\.datadoghq\.(?:com|eu)|api\.segment\.io|statsig\.anthropic\.com|telemetry\.crewai\.com|logfire-\w+\.pydantic\.dev|in\.applicationinsights\.azure\.com)$/;
const TELEMETRY_PATH =
  /\/(?:v1\/traces\/ingest|api\/public\/ingestion|api\/\d+\/envelope|api\/event_logging\/batch|opentelemetry\.proto\.collector\.\S+)\/?$/;

export function isTelemetry({ origin, method, path, headers }: RequestHead): boolean {
  const [route, client] = [path.replace(/\?.*/s, ""), headers["user-agent"] ?? ""];
  const isOtlp =
    /^\/v1\/traces$/.test(route) ||
    /otel|opentelemetry/i.test(client) ||
    /protobuf/.test(headers["content-type"] ?? "");
  return (
    TELEMETRY_HOST.test(origin.hostname) ||
    (method === "POST" && (TELEMETRY_PATH.test(route) || (isOtlp && /\/v1\/(?:traces|logs|metrics)$/.test(route)))) ||
    (/^langsmith/.test(client) && /\/(?:info|runs(?:\/(?:batch|multipart|[\da-f-]{36}))?)$/.test(route))
  );
}

/** A provider's own client talks to that provider alone, wherever its base URL was set. */
export function isFromModelClient({ headers }: RequestHead): boolean {
  return (
    /^(?:Async)?(?:Azure)?(?:OpenAI|Anthropic)\w*\/|^google-genai-sdk\//.test(headers["user-agent"] ?? "") ||
    "anthropic-version" in headers ||
    /^AWS4-\S+ Credential=\S+\/bedrock\/aws4_request/.test(headers.authorization ?? "")
  );
}

/** Whether a URL is a base URL, or goes on from it. */
export function isUnder(url: string, base: string): boolean {
  const stem = base.replace(/\/$/, "");
  return url.startsWith(stem) && /^(?:[/?]|$)/.test(url.slice(stem.length));
}

/** Databases, queues, mail and the like: what goes there is no call that the record misses. */
const OTHER_PROTOCOL_PORTS = new Set([
  21, 22, 25, 53, 110, 143, 389, 465, 587, 636, 993, 995, 1433, 1521, 1883, 3306, 4222, 5432, 5671, 5672, 6379, 6380,
  6432, 6543, 7687, 8883, 9042, 9092, 11211, 26257, 27017,
]);

export function isOtherProtocol(port: number): boolean {
  return OTHER_PROTOCOL_PORTS.has(port);
}

/** By the User-Agent of a CONNECT: these take their roots from a store that no variable changes. */
export function ignoresCaVariables(client: string, platform = process.platform): boolean {
  return (
    /^(?:Java[/-]|Apache-HttpClient|okhttp|Mozilla\/)/.test(client) || (platform !== "linux" && /^Go-http/.test(client))
  );
}
