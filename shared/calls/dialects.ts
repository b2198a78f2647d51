import { anthropic } from "./anthropic.ts";
import { bedrock } from "./bedrock.ts";
import { conventions } from "./conventions.ts";
import type { Dialect } from "./dialect.ts";
import { gemini } from "./gemini.ts";
import { openAiChat } from "./openai-chat.ts";
import { openAiResponses } from "./openai-responses.ts";

/** The first that knows a shape reads it. Anthropic comes before Responses, whose counts have the same names and another meaning. */
const DIALECTS: readonly Dialect[] = [openAiChat, anthropic, conventions, openAiResponses, bedrock, gemini];

export function inAnyDialect<T>(read: (dialect: Dialect) => T | undefined): T | undefined {
  for (const dialect of DIALECTS) {
    const found = read(dialect);
    if (found !== undefined) return found;
  }
  return undefined;
}
