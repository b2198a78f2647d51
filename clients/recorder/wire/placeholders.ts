// The providers' clients refuse to start without a key, though a replay looks at none.
import { placementOf } from "../../../shared/calls/call.ts";
import type { RecordedRun } from "../recorded-run.ts";
import type { Dotenv } from "./dotenv.ts";

/** Too short to be taken for a credential, and redacted. */
export const PLACEHOLDER = "replay";

const FIRST_KEYS = ["OPENAI_API_KEY", "ANTHROPIC_API_KEY"];
const OTHER_KEYS = [
  ...["AZURE_OPENAI", "AZURE", "GEMINI", "GOOGLE", "GOOGLE_GENERATIVE_AI", "OPENROUTER", "GROQ", "MISTRAL", "CO"],
  ...["COHERE", "DEEPSEEK", "XAI", "TOGETHER", "TOGETHERAI", "TOGETHER_AI", "FIREWORKS", "FIREWORKS_AI", "PERPLEXITY"],
  ...["CEREBRAS", "VOYAGE", "AI_GATEWAY", "LITELLM_PROXY"],
].map((provider) => `${provider}_API_KEY`);

/** What Google's clients take for a login. The replay itself answers when they trade it for a token. */
export const GOOGLE_LOGIN = JSON.stringify({
  type: "authorized_user",
  client_id: PLACEHOLDER,
  client_secret: PLACEHOLDER,
  refresh_token: PLACEHOLDER,
  quota_project_id: PLACEHOLDER,
});

/** What a replay sets where the user has not: keys, and the base URLs of the recording. */
export function placeholdersFor(
  { calls, start }: RecordedRun,
  environment: NodeJS.ProcessEnv,
  dotenv: Dotenv,
  googleLoginPath: string,
): Record<string, string> {
  // A program may choose its provider by which key is set, and a run with no start was replayed with these two.
  const keys = start ? [...FIRST_KEYS, ...OTHER_KEYS] : FIRST_KEYS;
  const values = { ...Object.fromEntries(keys.map((name) => [name, PLACEHOLDER])), ...start?.baseUrls };
  const origins = calls.map((call) => placementOf(call).origin).join(" ");
  // These would overrule a profile or a login that other calls use, so only a run that needs them gets them.
  if (calls.some(({ provider }) => provider === "bedrock") || origins.includes(".amazonaws.com")) {
    const region = /\.([a-z]+(?:-[a-z]+)+-\d+)\.amazonaws\./.exec(origins)?.[1] ?? "us-east-1";
    const login = { AWS_ACCESS_KEY_ID: PLACEHOLDER, AWS_SECRET_ACCESS_KEY: PLACEHOLDER };
    Object.assign(values, login, { AWS_REGION: region, AWS_DEFAULT_REGION: region });
  }
  if (origins.includes("aiplatform.googleapis.com")) values.GOOGLE_APPLICATION_CREDENTIALS = googleLoginPath;
  return Object.fromEntries(Object.entries(values).filter(([name]) => !environment[name] && !dotenv.names.has(name)));
}

/** Those without which a client of this run could not be made, as `NAME=VALUE` lines. `own` is what it was recorded with. */
export function neededPlaceholders(run: RecordedRun, own: NodeJS.ProcessEnv): string[] {
  return Object.entries(placeholdersFor(run, {}, { names: new Set(), values: {} }, ""))
    .filter(
      ([name]) =>
        /^AWS_(?:\w*KEY|\w*REGION)|^AZURE_OPENAI_ENDPOINT$/.test(name) || (name.endsWith("_API_KEY") && own[name]),
    )
    .map((pair) => pair.join("="));
}
