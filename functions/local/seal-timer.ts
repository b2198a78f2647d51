import { mapBounded } from "../../shared/base/async.ts";

/** With the time that sealing takes, this keeps an entry's wait under five seconds. */
const SEAL_DELAY_MS = 3000;

/** Seals packages a little after they are written to, so that a run of writes shares one signature. */
export class SealTimer {
  readonly #seal: (packageId: string) => Promise<unknown>;
  readonly #onError: (error: unknown) => void;
  readonly #waiting = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<unknown> = Promise.resolve();

  constructor(seal: (packageId: string) => Promise<unknown>, onError: (error: unknown) => void) {
    this.#seal = seal;
    this.#onError = onError;
  }

  /** The timer keeps the process alive, so a script that forgets to close its client still gets its seal. */
  note(packageId: string): void {
    this.#waiting.add(packageId);
    this.#timer ??= setTimeout(() => void this.flush(), SEAL_DELAY_MS);
  }

  /** Seals all that waits. One package's failure is reported, and holds up no other. */
  async flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const packages = [...this.#waiting];
    this.#waiting.clear();
    this.#running = this.#running.then(() =>
      mapBounded(packages, 16, (packageId) => this.#seal(packageId).catch(this.#onError)),
    );
    await this.#running;
  }
}
