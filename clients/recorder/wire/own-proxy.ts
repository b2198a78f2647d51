// The proxy that the program would have used, which `run` uses in its place.
import { BlockList, isIP } from "node:net";
import { ThreadsealError } from "../../../shared/base/errors.ts";
import { percentDecoded } from "../../../shared/capture/exchange.ts";
import { bareHost, isLoopback, parseUrl, portOf } from "./hosts.ts";
import { isMetadataHost } from "./purposes.ts";

export interface ParentProxy {
  url: URL;
  authorization?: string;
}

export type ProxyChooser = (origin: URL) => ParentProxy | undefined;

export function namesProxy(environment: NodeJS.ProcessEnv): boolean {
  return Object.entries(environment).some(([name, value]) => value && /^(?:https?|all)_proxy$/i.test(name));
}

/** The header for the credentials in a URL, if it has any. */
export function basicAuthorization({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(`${percentDecoded(username)}:${percentDecoded(password)}`).toString("base64")}`;
}

function proxyIn(environment: NodeJS.ProcessEnv, scheme: string): ParentProxy | undefined {
  const name = [`${scheme}_proxy`, "all_proxy"]
    .flatMap((each) => [each, each.toUpperCase()])
    .find((each) => environment[each]);
  const text = environment[name ?? ""]?.trim();
  if (!text) return undefined;
  const url = parseUrl(text.includes("://") ? text : `http://${text}`);
  if (url && /^(?:https?|socks(?:4a?|5h?)?):$/.test(url.protocol))
    return { url, authorization: basicAuthorization(url) };
  throw new ThreadsealError("ERR_INVALID_INPUT", `${name} must be the URL of an HTTP, HTTPS or SOCKS proxy`);
}

/** One entry of NO_PROXY or of a system's list: a domain, an address, a range or a pattern with `*`, and maybe a port. */
function exempts(entry: string, origin: URL): boolean {
  const host = bareHost(origin);
  if (entry === "<local>") return !/[.:]/.test(host);
  const [, network = "", bits] = /^([\d.]+|[\da-f:]+)\/(\d+)$/.exec(entry) ?? [];
  if (bits) {
    const family = network.includes(":") ? "ipv6" : "ipv4";
    // macOS writes 169.254/16.
    const start = family === "ipv6" ? network : `${network}.0.0.0`.split(".", 4).join(".");
    if (!isIP(start) || !isIP(host) || Number(bits) > (family === "ipv6" ? 128 : 32)) return false;
    const range = new BlockList();
    range.addSubnet(start, Number(bits), family);
    return range.check(host, family);
  }
  const [, name = entry, port] = /^(?:\w+:\/\/)?\[?([^:]+|(?<=\[).+?)\]?(?::(\d+))?\/?$/.exec(entry) ?? [];
  const pattern = name
    .replace(/^\*?\./, "")
    .replace(/[^\w*-]/g, "\\$&")
    .replaceAll("*", ".*");
  return new RegExp(`(?:^|\\.)${pattern}$`).test(host) && (!port || Number(port) === portOf(origin));
}

export function ownProxy(environment: NodeJS.ProcessEnv): ProxyChooser {
  const [plain, secure] = [proxyIn(environment, "http"), proxyIn(environment, "https")];
  const exempt = `${environment.no_proxy ?? ""},${environment.NO_PROXY ?? ""}`.toLowerCase().match(/[^\s,;]+/g) ?? [];
  return (origin) => {
    const proxy = origin.protocol === "https:" ? secure : plain;
    const isDirect =
      !proxy || isLoopback(origin) || isMetadataHost(origin) || exempt.some((each) => exempts(each, origin));
    return isDirect ? undefined : proxy;
  };
}
