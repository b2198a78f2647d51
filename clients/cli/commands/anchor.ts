import { defined, quote } from "../../../shared/base/errors.ts";
import type { AnchorStatus } from "../../../shared/ledger/anchoring/results.ts";
import { troublesIn } from "../../../shared/ledger/anchoring/results.ts";
import { verifierKey } from "../../../shared/proof/note.ts";
import { ANCHOR_LOG, originOf } from "../../../shared/proof/seal.ts";
import { locateStore } from "../../sdk/connect.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { readRootFile, readWitnessKey } from "../files.ts";
import { columns } from "../format.ts";
import { note, report } from "../output.ts";
import { formatSpan, secondsIn } from "../spans.ts";
import type { CommonOptions } from "../store.ts";
import { withNewOrExistingStore, withStore } from "../store.ts";

interface AddOptions extends CommonOptions {
  tsa?: string;
  tsaRoot?: string;
  witness?: string;
  key?: string;
  every?: string;
}

function describe({ attesters, intervalSeconds, problems }: AnchorStatus): string[] {
  if (attesters.length === 0) return ["Anchoring is off. `threadseal anchor add` sets it up."];
  return [
    ...attesters.flatMap(({ attesterId, kind, url, lastTry }) => [
      `${attesterId}  ${kind === "tsa" ? "authority" : "witness"}  ${url}`,
      `  ${lastTry ? `${{ anchored: "", failed: "FAILED. ", fork: "FORK. " }[lastTry.outcome]}${lastTry.message}` : "Nothing is anchored there yet"}`,
    ]),
    ...problems.map(({ message }) => `NOT anchored: ${message}`),
    `The interval is ${formatSpan(intervalSeconds)}`,
  ];
}

export async function add(options: AddOptions): Promise<void> {
  const { tsa, tsaRoot, witness, key, every } = options;
  if ((tsa === undefined) !== (tsaRoot === undefined)) throw usage("--tsa and --tsa-root go together");
  if ((witness === undefined) !== (key === undefined)) throw usage("--witness and --key go together");
  if ((tsa ?? witness ?? every) === undefined)
    throw usage("Give --tsa URL --tsa-root PEM, or --witness URL --key VKEY");
  const seconds = every === undefined ? undefined : secondsIn(every);
  if (every !== undefined && !seconds) throw usage("--every must be a span such as 10m, 1h or 1d");
  const [root, witnessKey] = [tsaRoot && (await readRootFile(tsaRoot)), key && (await readWitnessKey(key))];
  const status = await withNewOrExistingStore(options, async ({ anchors }) => {
    if (tsa !== undefined) await anchors.addAuthority(tsa, String(root));
    if (witness !== undefined) await anchors.addWitness(witness, String(witnessKey));
    return seconds ? anchors.setInterval(seconds) : anchors.status();
  });
  report(options, status, () => describe(status));
  if (witness !== undefined) note("The witness's operator needs the output of `threadseal anchor key`.");
  if ("data" in locateStore(options))
    note(
      "A folder is anchored at that interval while `threadseal serve` runs, and otherwise by `threadseal anchor now`.",
    );
}

export async function now(options: CommonOptions): Promise<void> {
  const status = await withStore(options, ({ anchors }) => anchors.now());
  report(options, status, () => (status.sealCount > 0 ? describe(status) : "The store has nothing to anchor yet."));
}

export async function list(options: CommonOptions): Promise<void> {
  const status = await withStore(options, ({ anchors }) => anchors.status());
  report(options, status, () => describe(status));
  const [trouble] = troublesIn(status);
  if (trouble && trouble.code !== "ERR_UNAVAILABLE") process.exitCode = EXIT.altered;
}

export async function remove(name: string, options: CommonOptions): Promise<void> {
  const status = await withStore(options, async ({ anchors }) => {
    const href = URL.canParse(name) ? new URL(name).href : undefined;
    const match = (await anchors.status()).attesters.find(({ attesterId, url }) => attesterId === name || url === href);
    if (!match) throw usage(`No authority or witness matches ${quote(name)}; \`anchor list\` shows them`);
    return anchors.remove(match.attesterId);
  });
  report(options, status, () => describe(status));
}

export async function key(options: CommonOptions): Promise<void> {
  const { storeId, keys } = await withNewOrExistingStore(options, (client) => client.getKeys());
  const origin = originOf(storeId, ANCHOR_LOG);
  const noteKey = verifierKey(origin, defined(keys[0]).publicKey);
  report(options, { origin, noteKey }, () =>
    columns([
      ["origin", origin],
      ["key", noteKey],
    ]),
  );
}
