import { mapBounded } from "../../shared/base/async.ts";

/** With the time that sealing takes, this keeps an entry's wait under five seconds. */
const SEAL_DELAY_MS = 3000;

/** Seals packages a little after they are written to, so that a run of writes shares one signature. */
export class SealTimer {
  readonly #seal: (packageId: string) => Promise<unknown>;
  readonly #onError: (error: unknown) => void;
  readonly #waiting = new Set<string>();
  readonly #failed = new Set<string>();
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
    const attempt = (packageId: string): Promise<unknown> =>
      this.#seal(packageId).catch((error: unknown) => {
        this.#failed.add(packageId);
        this.#onError(error);
      });
    this.#running = this.#running.then(() => mapBounded(packages, 16, attempt));
    await this.#running;
  }

  /** The cause, such as a full disk, may have passed. */
  retryFailed(): Promise<void> {
    for (const packageId of this.#failed) this.#waiting.add(packageId);
    const any = this.#failed.size > 0;
    this.#failed.clear();
    return any ? this.flush() : this.#running.then(() => {});
  }
}
