// The certificate authorities that the user trusts, whichever variable names them.
import { readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { rootCertificates } from "node:tls";

/** Each names a file that takes the place of a client's roots. */
export const CA_VARIABLES = [
  "SSL_CERT_FILE",
  "REQUESTS_CA_BUNDLE",
  "CURL_CA_BUNDLE",
  "AWS_CA_BUNDLE",
  "GIT_SSL_CAINFO",
  "PIP_CERT",
  "CARGO_HTTP_CAINFO",
  "DENO_CERT",
  "HTTPLIB2_CA_CERTS",
  "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH",
  "CODEX_CA_CERTIFICATE",
];

const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** A file that cannot be read gives none, as it would to the client. */
export function certificatesIn(path: string | undefined): string[] {
  try {
    return readFileSync(path ?? "", "latin1").match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  } catch {
    return [];
  }
}

function distinct(certificates: readonly string[]): string[] {
  return [...new Map(certificates.map((pem) => [pem.replace(/\s/g, ""), pem])).values()];
}

/** For the bundle that the program gets: those of the variables, and the system's or else Node's. */
export function bundledRoots(environment: NodeJS.ProcessEnv): string[] {
  const named = new Set([...CA_VARIABLES, "NODE_EXTRA_CA_CERTS"].map((name) => environment[name]));
  const system = SYSTEM_BUNDLES.map(certificatesIn).find((found) => found.length > 0) ?? rootCertificates;
  return distinct([...[...named].flatMap(certificatesIn), ...system]);
}

/** For the proxy, which stands in for every client: also the roots that some of them have beside that bundle. */
export function allRoots(environment: NodeJS.ProcessEnv): string[] {
  const inFolders = (environment.SSL_CERT_DIR?.split(delimiter) ?? []).flatMap((folder) => {
    try {
      return readdirSync(folder).flatMap((name) => certificatesIn(join(folder, name)));
    } catch {
      return [];
    }
  });
  return distinct([...bundledRoots(environment), ...inFolders, ...rootCertificates]);
}
