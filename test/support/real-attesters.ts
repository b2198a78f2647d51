// Other people's programs, on loopback: OpenSSL as a timestamp authority, and transparency.dev's witness.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { onTestFinished, vi } from "vitest";
import { listen } from "./attesters.ts";
import { scratch } from "./stores.ts";

const WITNESS = { module: "github.com/transparency-dev/witness/cmd", version: "v0.0.0-20261210140624-beb422d5c80e" };
const run = promisify(execFile);

export const openssl = (cwd, line) => run("openssl", line.split(" "), { cwd });

export async function startOpenSslAuthority(newKey = "rsa:2048") {
  const folder = scratch();
  const request = `req -x509 -newkey ${newKey} -nodes -days 2`;
  await openssl(
    folder,
    `${request} -subj /CN=Root -keyout root.key -out root.pem -addext keyUsage=keyCertSign,cRLSign`,
  );
  const purpose = "-addext extendedKeyUsage=critical,timeStamping -addext basicConstraints=CA:FALSE";
  await openssl(
    folder,
    `${request} -subj /CN=OpenSSL-clock -keyout tsa.key -out tsa.pem -CA root.pem -CAkey root.key ${purpose}`,
  );
  const settings = [
    "default_tsa = t",
    "[t]",
    "serial = serial",
    "signer_digest = sha256",
    "default_policy = 1.2.3",
    "digests = sha256",
    "ess_cert_id_alg = sha256",
  ];
  writeFileSync(join(folder, "tsa.cnf"), `[tsa]\n${settings.join("\n")}\n`);
  const { url } = await listen(async (body) => {
    writeFileSync(join(folder, "query"), body);
    await openssl(folder, "ts -reply -config tsa.cnf -queryfile query -signer tsa.pem -inkey tsa.key -out reply");
    return [200, readFileSync(join(folder, "reply"))];
  });
  return { url, rootFile: join(folder, "root.pem"), root: readFileSync(join(folder, "root.pem"), "utf8") };
}

/** It knows one log, by the origin and key that `anchor key` prints. */
export async function startOmniwitness({ origin, noteKey }) {
  const [GOBIN, cwd] = [resolve(".cache/witness"), scratch()];
  const programs = ["omniwitness", "generate_keys"];
  if (!programs.every((name) => existsSync(join(GOBIN, name))))
    await run("go", ["install", ...programs.map((name) => `${WITNESS.module}/${name}@${WITNESS.version}`)], {
      env: { ...process.env, GOBIN },
    });
  await run(join(GOBIN, "generate_keys"), ["--origin", "witness.test", "--out_priv", "key", "--out_pub", "key.pub"], {
    cwd,
  });
  writeFileSync(join(cwd, "logs.yaml"), JSON.stringify({ Logs: [{ Origin: origin, PublicKey: noteKey }] }));
  const { url, stop } = await listen(() => [404]);
  stop();
  const flags = `--listen ${new URL(url).host} --metrics_listen= --private_key_path key --db_file witness.db --additional_logs logs.yaml`;
  const child = spawn(join(GOBIN, "omniwitness"), flags.split(" "), { cwd, stdio: "ignore" });
  onTestFinished(() => child.kill() && once(child, "close"));
  await vi.waitFor(() => fetch(url), { timeout: 60_000, interval: 100 });
  return { url, key: readFileSync(join(cwd, "key.pub"), "utf8").trim() };
}
