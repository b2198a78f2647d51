// With no proxy variable, Python takes the system's proxy on macOS and Windows. `run` sets those variables, which turns
// that off, so it has to use the system's proxy itself.
import { execFile } from "node:child_process";

const WINDOWS_SETTINGS = String.raw`HKCU\Software\Microsoft\Windows\CurrentVersion\Internet Settings`;

/** From what `scutil --proxy` prints. */
export function macProxy(text: string): NodeJS.ProcessEnv {
  const field = (name: string): string | undefined => new RegExp(`^ {2}${name} : (.+)$`, "m").exec(text)?.[1];
  const proxy = (kind: string, scheme = "http"): string | undefined =>
    field(`${kind}Enable`) === "1" ? `${scheme}://${field(`${kind}Proxy`)}:${field(`${kind}Port`)}` : undefined;
  const exempt = /ExceptionsList : <array> \{([^}]*)/.exec(text)?.[1]?.match(/(?<= : )\S+/g) ?? [];
  return {
    http_proxy: proxy("HTTP"),
    https_proxy: proxy("HTTPS"),
    all_proxy: proxy("SOCKS", "socks5h"),
    no_proxy: [...exempt, ...(field("ExcludeSimpleHostnames") === "1" ? ["<local>"] : [])].join(","),
  };
}

/** From what `reg query` prints of the Internet settings. */
export function windowsProxy(text: string): NodeJS.ProcessEnv {
  const field = (name: string): string => new RegExp(`^\\s+${name}\\s+REG_\\w+ +(\\S.*)`, "m").exec(text)?.[1] ?? "";
  if (!Number(field("ProxyEnable"))) return {};
  const servers = field("ProxyServer");
  const proxy = (scheme: string): string | undefined =>
    servers.includes("=") ? new RegExp(`(?:^|;)${scheme}=([^;]+)`).exec(servers)?.[1] : servers;
  return { http_proxy: proxy("http"), https_proxy: proxy("https"), no_proxy: field("ProxyOverride") };
}

function printedBy(command: string, args: string[]): Promise<string> {
  return new Promise((resolve) => execFile(command, args, { timeout: 2000 }, (_, printed) => resolve(printed)));
}

/** As the variables that would say the same. */
export async function systemProxy(): Promise<NodeJS.ProcessEnv> {
  if (process.platform === "darwin") return macProxy(await printedBy("/usr/sbin/scutil", ["--proxy"]));
  if (process.platform === "win32") return windowsProxy(await printedBy("reg", ["query", WINDOWS_SETTINGS]));
  return {};
}
