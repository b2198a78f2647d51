// A company's network, on loopback: a private CA, and a proxy that alone can find the names under .test.
import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";
import { onTestFinished } from "vitest";
import { scratch } from "./stores.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** `file` holds the root. `cert` and `key` serve for localhost and models.corp.test, and for a client too. */
export async function privateCa() {
  const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const [rootKeys, keys] = await Promise.all([newKeys(), newKeys()]);
  const issue = async (subject, { publicKey }, ...extensions) =>
    x509.X509CertificateGenerator.create({
      subject,
      issuer: "CN=Company root",
      notBefore: new Date(Date.now() - 3_600_000),
      publicKey,
      signingKey: rootKeys.privateKey,
      signingAlgorithm: ALGORITHM,
      extensions,
    }).then(String);
  const root = await issue("CN=Company root", rootKeys, new x509.BasicConstraintsExtension(true, undefined, true));
  const names = ["localhost", "models.corp.test"].map((value) => ({ type: "dns", value }));
  const cert = await issue("CN=Models", keys, new x509.SubjectAlternativeNameExtension(names));
  const file = join(scratch(), "company root.pem");
  writeFileSync(file, root);
  return { file, root, cert, key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }) };
}

/** Listens on loopback until the test ends, and gives the port. */
export async function listening(server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

function bridge(socket, port) {
  const far = net.connect(port, "127.0.0.1").on("error", () => socket.destroy());
  socket.on("close", () => far.destroy());
  socket.pipe(far).pipe(socket);
}

/** `ports` gives the loopback port behind each `host:port`; nothing else is reached. It wants a password. */
export async function parentProxy(ports) {
  const asked = [];
  function portFor({ headers }, address) {
    asked.push(address);
    return headers["proxy-authorization"] === `Basic ${btoa("me:p@ss word")}` && ports[address];
  }
  const server = http.createServer((request, response) => {
    const { hostname, port: named, pathname, search } = new URL(request.url);
    const [port, { method, headers }] = [portFor(request, `${hostname}:${named || 80}`), request];
    if (!port) return response.writeHead(407).end();
    const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    request.pipe(http.request({ host: "127.0.0.1", port, method, path: pathname + search, headers }, relay));
  });
  server.on("connect", (request, socket) => {
    const port = portFor(request, request.url);
    if (!port) return socket.end("HTTP/1.1 407 Who is it\r\n\r\n");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    bridge(socket, port);
  });
  return { asked, url: `http://me:p%40ss%20word@127.0.0.1:${await listening(server)}` };
}

/** The same in SOCKS 5, for names only, and with no password. */
export async function socksProxy(ports) {
  const asked = [];
  const server = net.createServer((socket) =>
    socket.once("data", () =>
      socket
        .once("data", (request) => {
          asked.push(`${request.subarray(5, -2)}:${request.readUInt16BE(request.length - 2)}`);
          if (!ports[asked.at(-1)]) return socket.destroy();
          socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
          bridge(socket, ports[asked.at(-1)]);
        })
        .write(Buffer.from([5, 0])),
    ),
  );
  return { asked, url: `socks5h://127.0.0.1:${await listening(server)}` };
}

/** Puts a stand-in at models.corp.test. `env` holds the variables that lead there. */
export async function company(standIn, startProxy = parentProxy) {
  const ca = await privateCa();
  const proxy = await startProxy({
    "models.corp.test:443": await standIn.secure(ca),
    "models.corp.test:80": standIn.port,
  });
  return { proxy, env: { HTTPS_PROXY: proxy.url, http_proxy: proxy.url, SSL_CERT_FILE: ca.file } };
}
