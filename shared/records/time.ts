import { type ErrorCode, quote, ThreadsealError } from "../base/errors.ts";

export const TIME_PATTERN =
  /^(\d{4})-(\d\d)-(\d\d)T((?:[01]\d|2[0-3]):[0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?(?:Z|([+-]\d\d):?(\d\d))$/;

const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Whether the text has the shape of a time, on a real date. Its offset may still be impossible. */
export function isWellFormedTime(text: string): boolean {
  const match = TIME_PATTERN.exec(text);
  if (!match) return false;
  const [year, month, day] = [Number(match[1]), Number(match[2]), Number(match[3])];
  const leapDay = month === 2 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 1 : 0;
  return day >= 1 && day <= (DAYS_IN_MONTH[month - 1] ?? 0) + leapDay;
}

/** A well-formed time as `YYYY-MM-DDTHH:MM:SS.mmmZ`. Extra digits are cut, not rounded. */
export function toUtc(text: string, field: string, code: ErrorCode): string {
  if (text.length === 24 && text[19] === "." && text[23] === "Z") return text;
  const [, year, month, day, minutes, seconds = "00", fraction = "", offsetHours, offsetMinutes] =
    TIME_PATTERN.exec(text) ?? [];
  const zone = offsetHours ? `${offsetHours}:${offsetMinutes}` : "Z";
  const date = new Date(`${year}-${month}-${day}T${minutes}:${seconds}.${fraction.padEnd(3, "0").slice(0, 3)}${zone}`);
  const utc = Number.isNaN(date.getTime()) ? "" : date.toISOString();
  if (utc.length !== 24) throw new ThreadsealError(code, `${field} has an impossible offset: ${quote(text)}`);
  return utc;
}
