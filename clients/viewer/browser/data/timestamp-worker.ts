// Built by itself and packed into the page, since its library is as large as all the rest, and most pages never run it.
import { messageOf } from "../../../../shared/base/errors.ts";
import { checkTimestamp, parseRoots } from "../../../../shared/proof/timestamp.ts";

type Question = { pem: string; reply?: Uint8Array; data: Uint8Array };

self.onmessage = async ({ data: { id, question } }: MessageEvent<{ id: number; question: Question }>) => {
  try {
    const [{ reply, data }, roots] = [question, parseRoots(question.pem)];
    self.postMessage({ id, answer: reply && (await checkTimestamp(reply, { data, roots })) });
  } catch (error) {
    self.postMessage({ id, refusal: messageOf(error) });
  }
};
