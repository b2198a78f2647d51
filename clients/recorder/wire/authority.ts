// The certificate authority of one run. Its key cannot be exported, and ends with the process.
import "reflect-metadata";
import { KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import { createSecureContext, type SecureContext } from "node:tls";
import * as x509 from "@peculiar/x509";
import { RecentMap } from "../../../shared/base/recent-map.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;

export interface Authority {
  /** In PEM. */
  certificate: string;
  contextFor(host: string): Promise<SecureContext>;
}

/** Strict verifiers, such as Python 3.13's, need each of the extensions here. */
export async function createAuthority(): Promise<Authority> {
  const newKeys = (isExportable: boolean) => webcrypto.subtle.generateKey(ALGORITHM, isExportable, ["sign", "verify"]);
  const [own, servers] = await Promise.all([newKeys(false), newKeys(true)]);
  const issuer = `CN=Threadseal run ${randomBytes(8).toString("hex")}`;
  const issue = (subject: string, publicKey: webcrypto.CryptoKey, extensions: x509.Extension[]) =>
    x509.X509CertificateGenerator.create({
      serialNumber: `01${randomBytes(15).toString("hex")}`,
      subject,
      issuer,
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Date.now() + 365 * DAY_MS),
      signingAlgorithm: ALGORITHM,
      signingKey: own.privateKey,
      publicKey,
      extensions,
    }).then((certificate) => `${certificate.toString("pem")}\n`);

  const certificate = await issue(issuer, own.publicKey, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
    await x509.SubjectKeyIdentifierExtension.create(own.publicKey),
  ]);

  async function newContext(host: string): Promise<SecureContext> {
    const cert = await issue("O=Threadseal", servers.publicKey, [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: isIP(host) ? "ip" : "dns", value: host }]),
      await x509.AuthorityKeyIdentifierExtension.create(own.publicKey),
    ]);
    // With no `ca`, each context would load Node's own roots, which a server has no use for.
    const key = KeyObject.from(servers.privateKey).export({ type: "pkcs8", format: "pem" });
    return createSecureContext({ cert, key, ca: certificate });
  }

  const contexts = new RecentMap<Promise<SecureContext>>(1000);
  return {
    certificate,
    contextFor(host) {
      const context = contexts.get(host) ?? newContext(host);
      contexts.set(host, context);
      return context;
    },
  };
}
