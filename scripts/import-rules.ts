import { posix } from "node:path";

/** From the top down. A folder may import from itself and from any tier below, but not from another in its own tier. */
const LAYERS = [
  ["infra"],
  ["clients"],
  ["functions"],
  ["shared/vectors"],
  ["shared/ledger", "shared/images"],
  ["shared/runs", "shared/capture", "shared/otlp"],
  ["shared/codec", "shared/storage", "shared/calls"],
  ["shared/records", "shared/proof"],
  ["shared/base"],
];

/** The same inside two of the layers. "." stands for the layer's loose files. */
const ROOMS: Record<string, string[][]> = {
  "shared/ledger": [
    ["jobs"],
    ["audit"],
    ["import"],
    ["export"],
    ["erasure", "replay", "threads"],
    ["runs"],
    ["recording", "reading", "anchoring"],
    ["sealing", "access"],
    ["core"],
  ],
  "shared/codec": [["."], ["maif", "avj", "zip"], ["history", "blocks"], ["container"]],
};

/** These make up the verifier and the reader of calls, which must run in a browser. */
const PORTABLE = ["shared/codec", "shared/runs", "shared/calls", "shared/records", "shared/proof", "shared/base"];
const PORTABLE_PACKAGES = ["zod", "lossless-json", "@zip.js/zip.js", "pkijs", "asn1js", "@pydantic/genai-prices"];
const PLATFORMS = ["shared/base/platform.ts", "shared/base/platform-browser.ts"];

/** Only these choose a storage adapter. */
const ENTRY_POINTS = ["functions/local", "functions/aws"];
const ADAPTERS = ["shared/storage/local", "shared/storage/aws"];
/** Not an adapter itself: writing a file safely, which clients need too. */
const FILE_HELPERS = "shared/storage/local/durable-files.ts";

/** These are not shipped, and may use any source. Only the order between them is held. */
const TOOLING = [["bench"], ["scripts"]];

export const CHECKED_FOLDERS = ["infra", "clients", "functions", "shared", ...TOOLING.flat()];

function within(path: string, folders: readonly string[]): string | undefined {
  return folders.find((folder) => path.startsWith(`${folder}/`));
}

function orderFault(tiers: readonly string[][], from: string, to: string): string | undefined {
  const tier = (folder: string): number => tiers.findIndex((folders) => folders.includes(folder));
  const stray = [from, to].find((folder) => tier(folder) < 0);
  if (stray) return `${stray} has no place in the order`;
  return from !== to && tier(to) <= tier(from) ? `${from} must not depend on ${to}` : undefined;
}

function roomOf(layer: string, path: string): string {
  const [room = "", ...rest] = path.slice(layer.length + 1).split("/");
  return rest.length > 0 ? room : ".";
}

/** Why `file` may not import `specifier`, if it may not. Paths are from the project's root. */
export function importFault(file: string, specifier: string): string | undefined {
  if (!specifier.startsWith(".")) {
    const allowed = !within(file, PORTABLE) || PLATFORMS.includes(file) || PORTABLE_PACKAGES.includes(specifier);
    return allowed ? undefined : "the verifier must run in a browser";
  }
  const target = posix.join(posix.dirname(file), specifier);
  if (target === "package.json") return undefined;
  const [tool, usedTool] = [file, target].map((path) => within(path, TOOLING.flat()));
  if (tool) return usedTool && orderFault(TOOLING, tool, usedTool);
  const [from, to] = [file, target].map((path) => within(path, LAYERS.flat()));
  if (!from || !to) return "it is outside the layers";
  const rooms = from === to && ROOMS[from];
  const fault = rooms ? orderFault(rooms, roomOf(from, file), roomOf(to, target)) : orderFault(LAYERS, from, to);
  if (fault) return fault;
  const adapter = target === FILE_HELPERS && from !== "shared/ledger" ? undefined : within(target, ADAPTERS);
  return adapter && !within(file, [adapter, ...ENTRY_POINTS]) ? "only entry points choose an adapter" : undefined;
}

export function importsIn(source: string): string[] {
  const code = source.replace(/^\s*(?:\/\/|\/\*|\* ).*/gm, "");
  return [...code.matchAll(/(?:\bfrom |^import |\bimport\()"([^"]+)"/gm)].map(([, specifier]) => String(specifier));
}

/** One circle for each import that closes one, as the files on it. `sources` has each file's text by its path. */
export function circlesIn(sources: ReadonlyMap<string, string>): string[][] {
  const [circles, trail, finished] = [[] as string[][], [] as string[], new Set<string>()];
  function visit(file: string): void {
    if (finished.has(file)) return;
    if (trail.includes(file)) {
      circles.push([...trail.slice(trail.indexOf(file)), file]);
      return;
    }
    trail.push(file);
    for (const specifier of new Set(importsIn(sources.get(file) ?? "")))
      if (specifier.startsWith(".")) visit(posix.join(posix.dirname(file), specifier));
    trail.pop();
    finished.add(file);
  }
  for (const file of sources.keys()) visit(file);
  return circles;
}
