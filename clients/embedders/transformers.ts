// Models that run in this process, through the optional peer @huggingface/transformers. It downloads them on first use.
import { once } from "../../shared/base/async.ts";
import { messageOf, quote, systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import type { Embedder } from "./embedder.ts";

const PEER = "@huggingface/transformers";

/** Full precision on every host, so that one model's name stands for one set of vectors. */
const WEIGHTS = { dtype: "fp32" };

// The little of the peer that is used. Its own types are absent wherever it is.
interface Tensor {
  tolist(): number[][];
}
interface Pretrained<Loaded> {
  from_pretrained(model: string, options?: object): Promise<Loaded>;
}
interface Transformers {
  pipeline(
    task: string,
    model: string,
    options: object,
  ): Promise<(texts: string[], options: object) => Promise<Tensor>>;
  AutoTokenizer: Pretrained<(texts: string[], options: object) => object>;
  AutoProcessor: Pretrained<(image: object) => Promise<object>>;
  CLIPTextModelWithProjection: Pretrained<(input: object) => Promise<{ text_embeds: Tensor }>>;
  CLIPVisionModelWithProjection: Pretrained<(input: object) => Promise<{ image_embeds: Tensor }>>;
  RawImage: { fromBlob(blob: Blob): Promise<object> };
}

function loader<T>(model: string, load: (peer: Transformers) => Promise<T>): () => Promise<T> {
  return once(async () => {
    const peer: Transformers = await import(PEER).catch((cause: unknown) => {
      if (systemCode(cause) !== "ERR_MODULE_NOT_FOUND")
        throw new ThreadsealError("ERR_UNAVAILABLE", `Cannot load ${PEER}: ${messageOf(cause)}`, { cause });
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        `This embedder needs \`npm install --save-optional ${PEER}\`, beside threadseal`,
      );
    });
    return load(peer).catch((cause: unknown) => {
      throw new ThreadsealError("ERR_UNAVAILABLE", `Cannot load the model ${quote(model)}: ${messageOf(cause)}`, {
        cause,
      });
    });
  });
}

/** Takes the mean over the tokens, as sentence-transformers models are trained to be used. */
export function sentenceEmbedder(model: string): Embedder {
  const extractor = loader(model, (peer) => peer.pipeline("feature-extraction", model, WEIGHTS));
  return {
    model,
    embedTexts: async (texts) => (await (await extractor())(texts, { pooling: "mean", normalize: true })).tolist(),
  };
}

export function clipEmbedder(model: string): Embedder {
  const textTower = loader(model, (peer) =>
    Promise.all([
      peer.AutoTokenizer.from_pretrained(model),
      peer.CLIPTextModelWithProjection.from_pretrained(model, WEIGHTS),
    ]),
  );
  const imageTower = loader(model, (peer) =>
    Promise.all([
      peer,
      peer.AutoProcessor.from_pretrained(model),
      peer.CLIPVisionModelWithProjection.from_pretrained(model, WEIGHTS),
    ]),
  );
  return {
    model,
    async embedTexts(texts) {
      const [tokenize, encode] = await textTower();
      return (await encode(tokenize(texts, { padding: true, truncation: true }))).text_embeds.tolist();
    },
    async embedImage(image) {
      const [{ RawImage }, prepare, encode] = await imageTower();
      const picture = await RawImage.fromBlob(new Blob([new Uint8Array(image)])).catch((cause: unknown) => {
        throw new ThreadsealError("ERR_INVALID_INPUT", `The image cannot be read: ${messageOf(cause)}`, { cause });
      });
      return (await encode(await prepare(picture))).image_embeds.tolist().flat();
    },
  };
}
