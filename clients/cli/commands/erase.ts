import { usage } from "../failure.ts";
import { progressMeter } from "../format.ts";
import { note, report } from "../output.ts";
import { type CommonOptions, find, type PackageOptions, withStore } from "../store.ts";

export async function erase(name: string, options: PackageOptions & { reason: string }): Promise<void> {
  const result = await withStore(options, async (client) => {
    const { id, packageId } = await find(client, name, options, "artifact");
    return client.eraseArtifact(packageId, id, { reason: options.reason, onProgress: progressMeter() });
  });
  report(options, result, () => result.erased.map((bundleHash) => `Erased ${bundleHash}`));
  note("Exports and backups kept elsewhere still hold the content. Replicas erase it on their next sync.");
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
