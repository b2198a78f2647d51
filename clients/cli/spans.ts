const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** The seconds in a span such as `12h` or `90d`. */
export function secondsIn(span: string): number | undefined {
  const [, amount, unit = ""] = /^(\d{1,6})([smhd])$/.exec(span) ?? [];
  return amount === undefined ? undefined : Number(amount) * Number(UNIT_SECONDS[unit]);
}

export function formatSpan(seconds: number): string {
  const [unit, size] = Object.entries(UNIT_SECONDS).findLast(([, each]) => seconds % each === 0) ?? ["s", 1];
  return `${seconds / size}${unit}`;
}

export function describeRule({
  keepAtLeast,
  eraseAfter,
}: {
  keepAtLeast: number | null;
  eraseAfter: number | null;
}): string {
  const parts = [
    keepAtLeast && `keep at least ${formatSpan(keepAtLeast)}`,
    eraseAfter && `erase after ${formatSpan(eraseAfter)}`,
  ];
  return parts.filter(Boolean).join(", ") || "no rule";
}
