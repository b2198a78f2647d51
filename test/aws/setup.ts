import { startEmulator } from "../../scripts/emulator/emulator.ts";

export async function setup({ provide }) {
  const { endpoint, stop } = await startEmulator();
  provide("endpoint", endpoint);
  return stop;
}
