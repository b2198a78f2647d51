import { createInterface } from "node:readline/promises";
import type { EraseResult } from "../../../shared/ledger/erasure/results.ts";
import { clearAbandonedScratch } from "../../../shared/storage/local/durable-files.ts";
import { flush, outboxFolder, waitingIn } from "../../recorder/outbox.ts";
import type { Client } from "../../sdk/client.ts";
import type { ErasureResult } from "../../sdk/erasing.ts";
import { plural, short } from "../../words.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { progressMeter } from "../format.ts";
import { dropWaiting } from "../outbox-erasure.ts";
import { note, report } from "../output.ts";
import { type CommonOptions, choosePackage, find, type PackageOptions, withStore } from "../store.ts";

interface EraseFlags extends PackageOptions {
  matching?: string;
  run?: string;
  all?: boolean;
  reason?: string;
  dryRun?: boolean;
  yes?: boolean;
  receipt?: string;
}

const ELSEWHERE = "Exports and backups kept elsewhere still hold the content. Replicas erase it on their next sync.";

export async function erase(name: string | undefined, options: EraseFlags): Promise<void> {
  const { matching, run, all, reason, dryRun, receipt } = options;
  if ([name, matching, run, all].filter((given) => given !== undefined).length !== 1)
    throw usage("Name an artifact, or give one of --matching, --run and --all");
  if (name !== undefined && reason === undefined) throw usage("required option '--reason <text>' not specified");
  if (dryRun && (name !== undefined || receipt))
    throw usage("--dry-run goes with --matching, --run or --all, and makes no --receipt");
  await withStore(options, async (client) => {
    const result =
      name === undefined ? await eraseContent(client, options) : await eraseArtifact(client, name, options);
    if (dryRun) return;
    note(ELSEWHERE);
    if (receipt === undefined) return;
    await client.exportPackage(result.packageId, receipt, { erasures: result.entries });
    note(`Wrote the receipt ${receipt}, which \`threadseal verify\` reads offline.`);
  });
}

async function eraseArtifact(client: Client, name: string, options: EraseFlags): Promise<EraseResult> {
  const { id, packageId } = await find(client, name, options, "artifact");
  const result = await client.eraseArtifact(packageId, id, {
    reason: String(options.reason),
    onProgress: progressMeter(),
  });
  report(options, result, () => [
    ...result.erased.map((bundleHash) => `Erased ${bundleHash}`),
    ...describeKept(result),
  ]);
  return result;
}

async function eraseContent(client: Client, options: EraseFlags): Promise<ErasureResult> {
  const { matching, run, all, dryRun, yes } = options;
  const packageId = await choosePackage(client, options.package);
  if (packageId === undefined) throw usage("Name the package with --package");
  if (!dryRun && !yes && !(process.stdin.isTTY && process.stderr.isTTY))
    throw usage(
      "This cannot be undone, and there is no terminal to ask on. See what would go with --dry-run, then add --yes",
    );
  const reason =
    options.reason ?? `Erased ${all ? "with its package" : matching === undefined ? "with its run" : "by content"}`;
  const request = { matching, run, all, reason, onProgress: progressMeter() };
  const outbox = outboxFolder(options);
  if (dryRun || !yes) {
    const planned = await client.erase(packageId, { ...request, dryRun: true });
    const waiting = (await waitingIn(outbox, packageId)).length;
    const lines = [
      ...describeErasure(planned, true),
      ...(waiting > 0
        ? [`${plural(waiting, "write")} in the outbox would be sent first, and erased with the rest`]
        : []),
    ];
    if (dryRun) return conclude(options, { ...planned, dryRun }, lines);
    note(...lines);
    if (!(await isConfirmed())) throw usage("Nothing was erased");
  }
  await flush(outbox, async () => client);
  const result = await client.erase(packageId, request);
  // What is still there is a write that the store refuses, or a part of one.
  const dropped = await dropWaiting(outbox, packageId, { matching, run, all });
  await clearAbandonedScratch();
  return conclude(options, result, [
    ...describeErasure(result, false),
    ...(dropped > 0 ? [`Removed ${plural(dropped, "unsent write")} from the outbox`] : []),
  ]);
}

function conclude<Result extends ErasureResult>(options: EraseFlags, result: Result, lines: string[]): Result {
  report(options, result, () => lines);
  if (result.cannotErase.length > 0) process.exitCode = EXIT.altered;
  return result;
}

async function isConfirmed(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once("close", () => resolve("")));
  const answer = await Promise.race([terminal.question("Erase this for good? [y/N] ").catch(() => ""), closed]);
  terminal.close();
  return /^y(?:es)?$/i.test(answer.trim());
}

const SHOWN = 20;

function some(lines: readonly string[], total = lines.length): string[] {
  return [...lines.slice(0, SHOWN), ...(total > SHOWN ? [`and ${total - SHOWN} more`] : [])].map((line) => `  ${line}`);
}

function describeKept({ kept = [], keptCount = 0 }: EraseResult): string[] {
  if (keptCount === 0) return [];
  const users = kept.map(
    ({ bundleHash, usedBy }) =>
      `${short(bundleHash)}, used by ${/^[\da-f-]{36,}$/.test(usedBy) ? short(usedBy) : usedBy}`,
  );
  return [
    `Kept ${plural(keptCount, "shared part")}, which --matching would take from every call:`,
    ...some(users, keptCount),
  ];
}

function describeErasure(result: ErasureResult, isPlan: boolean): string[] {
  const { count, erased, calls, vectors, leftovers, cannotErase, notText } = result;
  const amounts = [
    plural(count, "artifact"),
    vectors > 0 && plural(vectors, "vector"),
    leftovers > 0 && plural(leftovers, "leftover file"),
  ];
  const verb = isPlan ? "Would erase" : cannotErase.length > 0 ? "Removed" : "Erased";
  const places = cannotErase.map(
    ({ kind, id, field }) => `the ${field} of ${kind}${kind === "package" ? "" : ` ${short(id)}`}`,
  );
  return [
    count + vectors + leftovers === 0
      ? "Found nothing that can be erased"
      : `${verb} ${amounts.filter(Boolean).join(", ")}`,
    ...(isPlan ? some(erased, count) : []),
    ...(calls.length > 0
      ? [`Calls that lose content: ${calls.slice(0, SHOWN).map(short).join(" ")}${calls.length > SHOWN ? " …" : ""}`]
      : []),
    ...describeKept(result),
    ...(notText > 0
      ? [
          `${plural(notText, "blob")} that ${notText === 1 ? "is" : "are"} not text, such as pictures and archives, could be searched only as bytes`,
        ]
      : []),
    ...(places.length > 0 ? ["NOT ERASED: the seals cover these places, so the text stays in", ...some(places)] : []),
  ];
}

export async function hold(
  options: CommonOptions & { package: string; reason?: string; release?: boolean },
): Promise<void> {
  const { package: packageId, reason, release } = options;
  if (release && reason === undefined) throw usage("--release needs a --reason");
  const result = await withStore(options, (client) =>
    reason === undefined ? client.getHold(packageId) : client.setHold(packageId, { held: !release, reason }),
  );
  report(options, { packageId, ...result }, () =>
    result.held ? `${packageId} is under a legal hold: ${result.reason}` : `${packageId} is under no hold`,
  );
}
