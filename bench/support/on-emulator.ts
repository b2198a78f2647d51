import { startEmulator } from "../../scripts/emulator/emulator.ts";
import { type Rig, startRig } from "../../scripts/emulator/rig.ts";

export async function withRig(work: (rig: Rig) => Promise<void>): Promise<void> {
  const emulator = await startEmulator();
  try {
    const rig = await startRig(emulator.endpoint);
    await work(rig).finally(rig.stop);
  } finally {
    await emulator.stop();
  }
}
