import { withServer } from "../scripts/with-server.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { floorStepsPerSecond, stepsPerSecond } from "./support/agents.ts";
import { median } from "./support/timing.ts";

const ROUNDS = 5;
const LOADS = [
  { name: "16 agents", agents: 16, onePackage: false, target: 0.75 },
  { name: "1 agent", agents: 1, onePackage: false, target: 0.45 },
  { name: "16 agents, one package", agents: 16, onePackage: true, target: 0.4 },
];

/** Agent steps a second through `threadseal serve`, with fsync and sealing on. Every round starts both servers cold. */
export async function stepLoad(): Promise<void> {
  for (const load of LOADS) {
    const rounds: { ours: number; floor: number }[] = [];
    while (rounds.length < ROUNDS) {
      const floor = await floorStepsPerSecond(load);
      const ours = await inScratchFolder((folder) =>
        withServer(["dist/cli.cjs", "serve", "--port", "0", "--data", folder], (url) => stepsPerSecond(url, load)),
      );
      rounds.push({ ours, floor });
    }
    const shares = rounds.map(({ ours, floor }) => ours / floor);
    const [ours, floor] = [median(rounds.map((round) => round.ours)), median(rounds.map((round) => round.floor))];
    const range = `${Math.min(...shares).toFixed(2)} to ${Math.max(...shares).toFixed(2)}`;
    console.log(
      `  ${load.name}: ${ours.toFixed(0)} steps/s, floor ${floor.toFixed(0)}; share ${median(shares).toFixed(2)} (${range}), target ${load.target}`,
    );
  }
}
