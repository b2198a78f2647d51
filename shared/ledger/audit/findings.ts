import { hasCode } from "../../base/errors.ts";
import type { ReportProgress } from "../core/progress.ts";
import type { AuditResult } from "./results.ts";

const MOST_LISTED = 100;

/** What an audit has seen so far. */
export class Findings {
  readonly checked: AuditResult["checked"];
  unsealed: number;
  readonly #problems: AuditResult["problems"];
  readonly #notes: AuditResult["problems"];
  #problemCount: number;
  readonly #report: ReportProgress;

  constructor(report: ReportProgress, earlier?: AuditResult) {
    this.#report = report;
    this.checked = earlier?.checked ?? { packages: 0, entries: 0, records: 0, blobs: 0, seals: 0 };
    this.unsealed = earlier?.unsealed ?? 0;
    this.#problems = earlier?.problems ?? [];
    this.#notes = earlier?.notes ?? [];
    this.#problemCount = earlier?.problemCount ?? 0;
  }

  add(packageId: string, message: string): void {
    if (this.#problemCount++ < MOST_LISTED) this.#problems.push({ packageId, message: message.slice(0, 600) });
  }

  note(packageId: string, message: string): void {
    if (this.#notes.length < MOST_LISTED) this.#notes.push({ packageId, message });
  }

  /** Runs a check that throws on damage, and notes the damage so that the audit can go on. */
  async attempt<T>(packageId: string, check: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!hasCode(error, "ERR_STORE_DAMAGED")) throw error;
      this.add(packageId, error.message);
      return undefined;
    }
  }

  countEntries(count: number): void {
    this.checked.entries += count;
    this.#report({ phase: "Auditing", done: this.checked.entries, unit: "entries" });
  }

  result(): AuditResult {
    const { checked, unsealed } = this;
    return {
      intact: this.#problemCount === 0,
      checked,
      unsealed,
      problemCount: this.#problemCount,
      problems: this.#problems,
      notes: this.#notes,
    };
  }
}
