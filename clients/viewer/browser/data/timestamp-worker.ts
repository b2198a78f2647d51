// Built by itself and packed into the page, since its library is as large as all the rest, and most pages never run it.
import { messageOf } from "../../../../shared/base/errors.ts";
import { checkTimestamp, parseRoots } from "../../../../shared/proof/timestamp.ts";

self.onmessage = async ({
  data: { pem, reply, data },
}: MessageEvent<{ pem: string; reply?: Uint8Array; data: Uint8Array }>) => {
  try {
    const roots = parseRoots(pem);
    self.postMessage({ check: reply && (await checkTimestamp(reply, { data, roots })) });
  } catch (error) {
    self.postMessage({ refusal: messageOf(error) });
  }
};
