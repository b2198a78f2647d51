// A Bedrock call is signed for its address and body. One that must go to another, or with another, is signed again.
import { once } from "../../../shared/base/async.ts";
import type { Outgoing } from "./forwarder.ts";
import { byName, listFrom, without } from "./headers.ts";

const signer = once(async () => (await import("../../sdk/aws-signing.ts")).awsSigner("bedrock"));

function signatureIn(headers: Record<string, string>): { keyId?: string; region?: string } {
  const [, keyId, region] = /^AWS4-\S+ Credential=([^/]+)\/\d+\/([^/]+)\//.exec(headers.authorization ?? "") ?? [];
  return { keyId, region };
}

export function isSigned(headers: Record<string, string>): boolean {
  return signatureIn(headers).keyId !== undefined;
}

/** The region that the program signed for, so that it goes where it meant to. */
function regionOf(headers: Record<string, string>): string | undefined {
  const region = signatureIn(headers).region ?? process.env.AWS_REGION ?? process.env.AWS_DEFAULT_REGION ?? "";
  return /^[a-z]+(?:-[a-z]+)+-\d+$/.test(region) ? region : undefined;
}

export function bedrockOrigin(headers: Record<string, string>): URL | undefined {
  const region = regionOf(headers);
  return region ? new URL(`https://bedrock-runtime.${region}.amazonaws.com`) : undefined;
}

/** Undefined unless `run` has the very key that the program signed with: a call never goes as anyone else. */
export async function signedAgain(outgoing: Outgoing): Promise<Outgoing | undefined> {
  const { origin, path, method, body } = outgoing;
  const given = byName(outgoing.headers);
  const stale = /^(?:authorization|content-length|x-amz-(?:date|security-token|content-sha256))$/;
  const [sign, unsigned] = [await signer(), byName(without(outgoing.headers, stale))];
  const url = new URL(origin.origin + path);
  const signed = await sign(String(regionOf(given)), url, method, unsigned, body).catch(() => undefined);
  if (!signed || signatureIn(signed).keyId !== signatureIn(given).keyId) return undefined;
  return { ...outgoing, host: url.host, headers: without(listFrom(signed), /^host$/) };
}
