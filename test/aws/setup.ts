import { bootstrap } from "../../scripts/emulator/deploy.ts";
import { startEmulator } from "../../scripts/emulator/emulator.ts";

export async function setup({ provide }) {
  const { endpoint, stop } = await startEmulator();
  await bootstrap(endpoint);
  provide("endpoint", endpoint);
  return stop;
}
