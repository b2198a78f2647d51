import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { Hash } from "@smithy/hash-node";
import { SignatureV4 } from "@smithy/signature-v4";
import { messageOf, ThreadsealError } from "../../shared/base/errors.ts";

/** Returns the headers to send, given those that the request has so far. */
export type Authorize = (
  target: URL,
  method: string,
  headers: Record<string, string>,
  body: string | undefined,
) => Promise<Record<string, string>>;

/** Signs requests for API Gateway with the AWS credentials that the environment gives. */
export function awsSigning(base: URL): Authorize {
  const region =
    /\.execute-api\.([\w-]+)\.amazonaws\./.exec(base.hostname)?.[1] ??
    process.env.AWS_REGION ??
    process.env.AWS_DEFAULT_REGION;
  if (!region)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "Set AWS_REGION: an /iam URL on a custom domain does not name its region",
    );
  const signer = new SignatureV4({
    service: "execute-api",
    region,
    credentials: defaultProvider(),
    sha256: Hash.bind(null, "sha256"),
  });
  return async ({ protocol, hostname, host, pathname, searchParams }, method, headers, body) => {
    const request = {
      method,
      protocol,
      hostname,
      path: pathname,
      query: Object.fromEntries(searchParams),
      headers: { ...headers, host },
      body,
    };
    const signed = await signer.sign(request).catch((error: unknown) => {
      throw new ThreadsealError("ERR_UNAUTHORIZED", `An /iam URL needs AWS credentials: ${messageOf(error)}`, {
        cause: error,
      });
    });
    return signed.headers;
  };
}
