import { locateStore } from "../../sdk/connect.ts";
import { usage } from "../failure.ts";
import { columns, plural, progressMeter } from "../format.ts";
import { note, report } from "../output.ts";
import { describeRule, formatSpan, secondsIn } from "../spans.ts";
import { type PackageOptions, withNewOrExistingStore, withStore } from "../store.ts";

interface RetentionFlags extends PackageOptions {
  prefix?: string;
  keepAtLeast?: string;
  eraseAfter?: string;
  apply?: boolean;
}

function spanIn(flag: string, given: string | undefined): number | null | undefined {
  if (given === undefined) return undefined;
  if (given === "none") return null;
  const seconds = secondsIn(given);
  if (seconds === undefined || (seconds === 0 && flag === "--erase-after"))
    throw usage(`${flag} takes a span such as 12h or 180d, or none`);
  return seconds;
}

export async function retention(options: RetentionFlags): Promise<void> {
  const { package: packageId, prefix, apply } = options;
  const change = {
    keepAtLeast: spanIn("--keep-at-least", options.keepAtLeast),
    eraseAfter: spanIn("--erase-after", options.eraseAfter),
  };
  const isChange = change.keepAtLeast !== undefined || change.eraseAfter !== undefined;
  if (isChange && packageId === undefined && prefix === undefined) throw usage("A rule needs --package or --prefix");
  if (apply && prefix !== undefined) throw usage("--apply takes one package, or the whole store");
  await (isChange ? withNewOrExistingStore : withStore)(options, async (client) => {
    if (isChange) await client.retention.set({ packageId, prefix, ...change });
    if (apply) {
      const result = await client.retention.apply({ packageId, onProgress: progressMeter() });
      const rows = result.packages.map((each) => [
        each.packageId,
        each.held ? "under a legal hold" : plural(each.expired, "artifact"),
      ]);
      return report(options, result, () => [`${plural(result.expired, "artifact")} expired`, ...columns(rows, "  ")]);
    }
    if (packageId === undefined) {
      const rules = (await client.retention.list()).filter((rule) => prefix === undefined || rule.prefix === prefix);
      report(options, { rules }, () =>
        columns(rules.map((rule) => [rule.packageId ?? `${rule.prefix}*`, describeRule(rule)])),
      );
      return rules.length === 0 ? note("There are no rules.") : undefined;
    }
    const rule = await client.retention.get(packageId);
    report(options, { packageId, ...rule }, () => [
      `${packageId}: ${describeRule(rule)}${rule.followed ? ", as at its source" : ""}`,
      ...rule.earlier.map(
        ({ before, keepAtLeast }) =>
          `  What was stored before entry ${before} is still kept at least ${formatSpan(keepAtLeast)}`,
      ),
    ]);
    if (isChange && rule.eraseAfter && "data" in locateStore(options))
      note("A folder with no server expires content only on `retention --apply`.");
  });
}
