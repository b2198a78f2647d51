import { awsEnvironment, startEmulator } from "../../scripts/emulator/emulator.ts";
import { type Rig, startRig } from "../../scripts/emulator/rig.ts";

export async function withRig(work: (rig: Rig) => Promise<void>): Promise<void> {
  const emulator = await startEmulator();
  // The clients in this process then find no real credentials or endpoint either.
  Object.assign(process.env, awsEnvironment(emulator.endpoint));
  try {
    const rig = await startRig(emulator.endpoint);
    await work(rig).finally(rig.stop);
  } finally {
    await emulator.stop();
  }
}
