import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium } from "playwright-core";

/** These stop Chromium from calling home, so that a test sees only the page's own requests. */
const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

function installed(): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const onPath = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  return [process.env.CHROMIUM ?? "", ...onPath, chromium.executablePath()].find((path) => existsSync(path));
}

/** Installs Chromium unless there is one: as a system package where that is possible, and otherwise Playwright's own. */
function ensureChromium(): string {
  const run = (command: string, ...args: string[]): unknown =>
    execFileSync(command, args, { stdio: ["ignore", "ignore", "inherit"] });
  if (!installed() && process.getuid?.() === 0 && existsSync("/usr/bin/apt-get")) {
    run("apt-get", "update", "-qq");
    run("apt-get", "install", "-y", "-qq", "chromium");
  }
  if (!installed()) run("npx", "playwright-core", "install", "chromium");
  return String(installed());
}

export function launchBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: ensureChromium(), args: QUIET });
}
