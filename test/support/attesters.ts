// Stand-ins for a timestamp authority and a witness, which can also misbehave. test/outside has the real programs.
import "reflect-metadata";
import { createHash, webcrypto } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import * as x509 from "@peculiar/x509";
import * as asn1 from "asn1js";
import * as pki from "pkijs";
import { onTestFinished } from "vitest";
import { checkConsistency } from "../../shared/proof/merkle.ts";
import { newSigner } from "./containers.ts";
import { bytesOf } from "./history.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const TIMESTAMP_INFO = "1.2.840.113549.1.9.16.1.4";
const digest = (...parts) =>
  createHash("sha256")
    .update(Buffer.concat(parts.map((part) => Buffer.from(part))))
    .digest();
let serial = 0x10;

/** With no `issuer` it signs itself. */
export async function certify(
  subject,
  { issuer = undefined, isCa = false, purpose = "timeStamping", critical = true } = {},
) {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, false, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${(serial++).toString(16).padStart(4, "0")}`,
    subject,
    issuer: issuer?.certificate.subject ?? subject,
    notBefore: new Date("2020-01-01"),
    notAfter: new Date("2049-01-01"),
    signingAlgorithm: ALGORITHM,
    signingKey: (issuer?.keys ?? keys).privateKey,
    publicKey: keys.publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(isCa, undefined, true),
      new x509.KeyUsagesExtension(
        isCa ? x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign : x509.KeyUsageFlags.digitalSignature,
        true,
      ),
      ...(isCa || !purpose ? [] : [new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage[purpose]], critical)]),
    ],
  });
  return { keys, certificate, pem: certificate.toString("pem") };
}

/** Answers a request as `signer`. `change` may alter the token's fields first. */
export async function stamp(
  request,
  signer,
  { chain = [], change = {}, contentType = TIMESTAMP_INFO, key = signer.keys } = {},
) {
  const { messageImprint, nonce } = pki.TimeStampReq.fromBER(new Uint8Array(request));
  const fields = {
    version: 1,
    policy: "1.2.3",
    serialNumber: new asn1.Integer({ value: 1 }),
    genTime: new Date(Date.now() - (Date.now() % 1000)),
  };
  const content = new pki.TSTInfo({ ...fields, messageImprint, nonce, ...change }).toSchema().toBER();
  const certificates = [signer, ...chain].map(({ certificate }) => pki.Certificate.fromBER(certificate.rawData));
  const { issuer, serialNumber } = certificates[0];
  const attributes = [
    new pki.Attribute({ type: "1.2.840.113549.1.9.3", values: [new asn1.ObjectIdentifier({ value: contentType })] }),
    new pki.Attribute({ type: "1.2.840.113549.1.9.4", values: [new asn1.OctetString({ valueHex: digest(content) })] }),
  ];
  const signed = new pki.SignedData({
    version: 3,
    encapContentInfo: new pki.EncapsulatedContentInfo({ eContentType: contentType }),
    signerInfos: [
      new pki.SignerInfo({
        version: 1,
        sid: new pki.IssuerAndSerialNumber({ issuer, serialNumber }),
        signedAttrs: new pki.SignedAndUnsignedAttributes({ type: 0, attributes }),
      }),
    ],
    certificates,
  });
  // Given to the constructor, it would be split up in a way that DER forbids.
  signed.encapContentInfo.eContent = new asn1.OctetString({ valueHex: content });
  await signed.sign(key.privateKey, 0, "SHA-256");
  const timeStampToken = new pki.ContentInfo({ contentType: "1.2.840.113549.1.7.2", content: signed.toSchema(true) });
  return Buffer.from(
    new pki.TimeStampResp({ status: new pki.PKIStatusInfo({ status: 0 }), timeStampToken }).toSchema().toBER(),
  );
}

export async function newAuthority() {
  const root = await certify("CN=Test root", { isCa: true });
  return { root, signer: await certify("O=Clocks,CN=Test clock", { issuer: root }) };
}

/** `answer` gives a status and a body. The result's `instead` replaces it while set. */
export async function listen(answer) {
  const service = { url: "", requests: [], instead: undefined };
  const server = createServer(async (request, response) => {
    const body = await bytesOf(request);
    service.requests.push(body);
    const [status, reply] = await (service.instead ?? answer)(body, request);
    response.writeHead(status).end(reply);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  return Object.assign(service, { url: `http://127.0.0.1:${server.address().port}`, stop });
}

export async function startAuthority() {
  const { root, signer } = await newAuthority();
  return Object.assign(await listen(async (body) => [200, await stamp(body, signer)]), { root: root.pem, signer });
}

export function newWitness(name = "witness.test") {
  const signer = newSigner();
  const typed = Buffer.from(`04${signer.publicKey}`, "hex");
  const id = digest(`${name}\n`, typed).subarray(0, 4);
  async function cosign(note, seconds = BigInt(Math.floor(Date.now() / 1000))) {
    const time = Buffer.alloc(8);
    time.writeBigUInt64BE(seconds);
    const signature = await signer.sign(Buffer.from(`cosignature/v1\ntime ${seconds}\n${note.split("\n\n")[0]}\n`));
    return `— ${name} ${Buffer.concat([id, time, signature]).toString("base64")}`;
  }
  return { key: `${name}+${id.toString("hex")}+${typed.toString("base64")}`, cosign };
}

export async function startWitness() {
  const [witness, seen] = [newWitness(), { size: 0, root: undefined }];
  const service = await listen(async (body, { url }) => {
    if (url !== "/add-checkpoint") return [404];
    const [head, ...rest] = String(body).split("\n\n");
    const [old, ...proof] = head.split("\n");
    const [, size, root] = rest[0].split("\n");
    if (old !== `old ${seen.size}`) return [409, `${seen.size}\n`];
    const next = { size: Number(size), root: Buffer.from(root, "base64") };
    const hashes = proof.map((hash) => Buffer.from(hash, "base64"));
    if (seen.size > 0 && !checkConsistency(seen.size, seen.root, next.size, next.root, hashes)) return [422];
    Object.assign(seen, next);
    return [200, `— other.test AAAAAAAA\n${await witness.cosign(rest.join("\n\n"))}\n`];
  });
  return Object.assign(service, witness);
}

/** Sets a store up with one of each. `trust` is what a reader would give. */
export async function anchorTo(client) {
  const [authority, witness] = [await startAuthority(), await startWitness()];
  await client.anchors.addAuthority(authority.url, authority.root);
  await client.anchors.addWitness(witness.url, witness.key);
  return { authority, witness, trust: { tsaRoots: [authority.root], witnesses: [witness.key] } };
}

/** Replies over `data` that must each be refused under `root`, with a word from the reason. */
export async function badTimestamps(request, otherRequest, { root, signer }) {
  const [stranger, issued] = [
    await newAuthority(),
    (options) => certify("CN=Test clock", { issuer: root, ...options }),
  ];
  const [server, between] = [
    await issued({ purpose: "serverAuth" }),
    await certify("CN=Between", { issuer: root, isCa: true }),
  ];
  const cases = [
    ["under another root", stamp(request, stranger.signer, { chain: [stranger.root] }), "under that root"],
    ["beside a real chain", stamp(request, stranger.signer, { chain: [between, signer] }), "under that root"],
    ["self-signed", stamp(request, await certify("CN=Test clock"), { chain: [between] }), "under that root"],
    [
      "issued by a web server",
      stamp(request, await certify("CN=Test clock 2", { issuer: server }), { chain: [server] }),
      "under that root",
    ],
    ["signed by another key", stamp(request, signer, { key: stranger.signer.keys }), "under that root"],
    [
      "dated before its certificate",
      stamp(request, signer, { change: { genTime: new Date("2019-01-01") } }),
      "under that root",
    ],
    ["by a web server", stamp(request, server), "not for time-stamping"],
    ["with no purpose", stamp(request, await issued({ purpose: null })), "not for time-stamping"],
    ["with a purpose that is not critical", stamp(request, await issued({ critical: false })), "not for time-stamping"],
    ["for other data", stamp(otherRequest, signer), "for other data"],
    ["that is another kind of message", stamp(request, signer, { contentType: "1.2.840.113549.1.7.1" }), "malformed"],
    ["that is cut short", stamp(request, signer).then((reply) => reply.subarray(0, 200)), "malformed"],
  ];
  return Promise.all(cases.map(async ([name, reply, fault]) => [name, await reply, fault]));
}
