import { quote, ThreadsealError } from "../../shared/base/errors.ts";
import type { Embedder } from "./embedder.ts";

const CHOICES =
  "local:Xenova/all-MiniLM-L6-v2 for text or clip:Xenova/clip-vit-base-patch32 for text and images (both after " +
  "`npm install --save-optional @huggingface/transformers`), openai:MODEL, or bedrock";

/**
 * Takes `local:MODEL`, `clip:MODEL`, `openai:MODEL` or `bedrock[:MODEL]`; by default, `THREADSEAL_EMBEDDER`.
 * Nothing is sent or downloaded until it embeds something.
 */
export async function createEmbedder(name = process.env.THREADSEAL_EMBEDDER): Promise<Embedder> {
  if (!name?.trim()) {
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `No embedder is set up. Set THREADSEAL_EMBEDDER or --embedder to ${CHOICES}`,
    );
  }
  const [, kind, model] = /^([a-z]+)(?::(\S.*))?$/.exec(name.trim()) ?? [];
  if (kind === "bedrock") return (await import("./bedrock.ts")).bedrockEmbedder(model);
  if (kind === "openai" && model) return (await import("./openai.ts")).openAiEmbedder(model);
  if (kind === "local" && model) return (await import("./transformers.ts")).sentenceEmbedder(model);
  if (kind === "clip" && model) return (await import("./transformers.ts")).clipEmbedder(model);
  throw new ThreadsealError("ERR_INVALID_INPUT", `There is no embedder ${quote(name)}; choose ${CHOICES}`);
}

/** The embedder that a model's name implies. A text goes to OpenAI itself only for one of its own models. */
export function embedderFor(model: string): string | undefined {
  if (/^amazon\.titan-embed/.test(model)) return `bedrock:${model}`;
  if (/^[\w.-]+\/[\w.-]+$/.test(model)) return `${/clip/i.test(model) ? "clip" : "local"}:${model}`;
  return model.startsWith("text-embedding-") || process.env.OPENAI_BASE_URL ? `openai:${model}` : undefined;
}
