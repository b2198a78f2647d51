// RFC 3161 timestamps. The library is large, so load this file on demand.
import { Integer, Null, OctetString } from "asn1js";
import {
  AlgorithmIdentifier,
  Certificate,
  ExtKeyUsage,
  MessageImprint,
  SignedData,
  TimeStampReq,
  TimeStampResp,
  TSTInfo,
} from "pkijs";
import { equalBytes } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { fromBase64, sha256 } from "../base/platform.ts";

const OID = {
  sha256: "2.16.840.1.101.3.4.2.1",
  timestampInfo: "1.2.840.113549.1.9.16.1.4",
  extendedKeyUsage: "2.5.29.37",
  timeStamping: "1.3.6.1.5.5.7.3.8",
  commonName: "2.5.4.3",
  organization: "2.5.4.10",
};

/** The library takes whole buffers, and Node's small ones are views of a shared pool. */
function ownBuffer(bytes: Uint8Array): ArrayBuffer {
  return new Uint8Array(bytes).buffer;
}

/** The certificates in a PEM text. Throws if there is none. */
export function parseRoots(pem: string, what = "The authority's root"): Certificate[] {
  const refuse = (cause: string): Error => new ThreadsealError("ERR_INVALID_INPUT", `${what} ${cause}`);
  if (pem.includes("PRIVATE KEY-----")) throw refuse("holds a private key; give the certificate alone");
  const bodies = [...pem.matchAll(/-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g)];
  if (bodies.length === 0) throw refuse("is not a certificate in PEM form");
  try {
    return bodies.map(([, body]) => Certificate.fromBER(ownBuffer(fromBase64(String(body).replace(/\s/g, "")))));
  } catch {
    throw refuse("holds a malformed certificate");
  }
}

export function timestampRequest(data: Uint8Array, nonce: bigint): Uint8Array {
  const messageImprint = new MessageImprint({
    hashAlgorithm: new AlgorithmIdentifier({ algorithmId: OID.sha256, algorithmParams: new Null() }),
    hashedMessage: new OctetString({ valueHex: ownBuffer(sha256(data)) }),
  });
  const request = new TimeStampReq({ version: 1, messageImprint, certReq: true, nonce: Integer.fromBigInt(nonce) });
  return new Uint8Array(request.toSchema().toBER());
}

/** `fault` completes the sentence "The timestamp … ". */
export type TimestampCheck = { time: string; name: string; fault?: undefined } | { fault: string };

/**
 * Checks an authority's whole reply. The chain is judged at the token's own time, and revocation is not looked up.
 * Only whoever made the request knows its nonce.
 */
export async function checkTimestamp(
  reply: Uint8Array,
  { data, roots, nonce }: { data: Uint8Array; roots: Certificate[]; nonce?: bigint },
): Promise<TimestampCheck> {
  const token = readToken(reply);
  if (!token) return { fault: "is malformed, or was not granted" };
  const { signed, info } = token;
  const { hashAlgorithm, hashedMessage } = info.messageImprint;
  if (hashAlgorithm.algorithmId !== OID.sha256 || !equalBytes(hashedMessage.valueBlock.valueHexView, sha256(data)))
    return { fault: "is for other data" };
  if (nonce !== undefined && info.nonce?.toBigInt() !== nonce) return { fault: "answers another request" };

  const verified = await signed
    .verify({ signer: 0, data: ownBuffer(data), trustedCerts: roots, checkChain: true, extendedMode: true })
    .catch(() => undefined);
  const [signer, checked] = [verified?.signerCertificate, verified?.certificatePath[0]];
  // The library picks the chain's first certificate by its place in a list, which the token's sender has a say in.
  if (!verified?.signatureVerified || !signer || !checked || !equalBytes(signer.tbsView, checked.tbsView))
    return { fault: "is not signed under that root" };
  if (!isForTimestamping(signer)) return { fault: "is signed by a certificate that is not for time-stamping" };
  return { time: info.genTime.toISOString(), name: nameOf(signer) };
}

function readToken(reply: Uint8Array): { signed: SignedData; info: TSTInfo } | undefined {
  try {
    const signed = new SignedData({ schema: TimeStampResp.fromBER(ownBuffer(reply)).timeStampToken?.content });
    const { eContentType, eContent } = signed.encapContentInfo;
    return eContentType === OID.timestampInfo && eContent
      ? { signed, info: TSTInfo.fromBER(eContent.getValue()) }
      : undefined;
  } catch {
    return undefined;
  }
}

/** Section 2.3. Without it, any web server under the same root could sign a time. */
function isForTimestamping({ extensions = [] }: Certificate): boolean {
  const { critical, parsedValue } = extensions.find(({ extnID }) => extnID === OID.extendedKeyUsage) ?? {};
  return critical === true && parsedValue instanceof ExtKeyUsage && parsedValue.keyPurposes.includes(OID.timeStamping);
}

function nameOf({ subject }: Certificate): string {
  const [name] = [OID.commonName, OID.organization].flatMap((oid) =>
    subject.typesAndValues.filter(({ type }) => type === oid),
  );
  return name?.value.valueBlock.value ?? "an authority with no name";
}
