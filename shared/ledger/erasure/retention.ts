// Rules are kept by package or prefix. What they come to for a package goes into its log, where a lowered age leaves the earlier one standing.
import { quote, ThreadsealError } from "../../base/errors.ts";
import { queryAll, type Write } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { type RecordHeader, storedSince } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import type { Retention, RetentionRule, Rule } from "./results.ts";

const MOST_RULES = 2000;

/** A retention item's value: the rule as the log last has it. */
export type LoggedRetention = Retention & { index: number };

type StoredRule = RetentionRule & { setBy: string };

export async function listRules(store: Store): Promise<StoredRule[]> {
  const rules: StoredRule[] = [];
  for await (const item of queryAll(store.table, { pk: partition.retentionRules })) rules.push(itemValue(item));
  return rules;
}

/** The longest time to keep holds. The time to erase is that of the narrowest rule that has one. */
function ruleFor(packageId: string, rules: readonly StoredRule[]): Rule & { setBy?: string } {
  const narrowness = ({ prefix }: RetentionRule): number => prefix?.length ?? Number.MAX_SAFE_INTEGER;
  const own = rules
    .filter((rule) => (rule.prefix === undefined ? rule.packageId === packageId : packageId.startsWith(rule.prefix)))
    .sort((a, b) => narrowness(b) - narrowness(a));
  const erasing = own.find(({ eraseAfter }) => eraseAfter);
  return {
    keepAtLeast: Math.max(0, ...own.map(({ keepAtLeast }) => keepAtLeast ?? 0)) || null,
    eraseAfter: erasing?.eraseAfter ?? null,
    followed: (erasing ?? own[0])?.followed,
    setBy: own[0]?.setBy,
  };
}

function afterChange(
  logged: LoggedRetention | undefined,
  { keepAtLeast, eraseAfter, followed }: Rule,
  index: number,
): Retention {
  const before = logged?.keepAtLeast ?? 0;
  const earlier = [...(logged?.earlier ?? []), { before: index, keepAtLeast: before }];
  const outlasts = (each: Retention["earlier"][number], i: number): boolean =>
    each.keepAtLeast > Math.max(keepAtLeast ?? 0, ...earlier.slice(i + 1).map((later) => later.keepAtLeast));
  return { keepAtLeast, eraseAfter, followed, earlier: earlier.filter(outlasts) };
}

export async function getRetention(store: Store, packageId: string): Promise<Retention> {
  const [rules, item] = await Promise.all([listRules(store), store.table.get(itemKey.retention(packageId))]);
  return afterChange(
    item && itemValue<LoggedRetention>(item),
    ruleFor(packageId, rules),
    await logSize(store.table, packageId),
  );
}

/** Enters the package's rule, unless its log has it. A package that began under a prefix's rule catches up here. */
export async function logRetention(
  store: Store,
  packageId: string,
  given?: readonly StoredRule[],
  writer?: string,
): Promise<void> {
  const { keepAtLeast, eraseAfter, setBy } = ruleFor(packageId, given ?? (await listRules(store)));
  if (setBy === undefined && writer === undefined) return;
  if ((await logSize(store.table, packageId)) === 0) return;
  const key = itemKey.retention(packageId);
  await store.log.append(packageId, writer ?? String(setBy), async () => {
    const item = await store.table.get(key);
    const logged = item && itemValue<LoggedRetention>(item);
    const isLogged = (logged?.keepAtLeast ?? null) === keepAtLeast && (logged?.eraseAfter ?? null) === eraseAfter;
    const writes = (index: number): Write[] => [
      {
        put: jsonItem(key, { ...afterChange(logged, { keepAtLeast, eraseAfter }, index), index }),
        if: item ? { value: item.value } : "absent",
      },
    ];
    return {
      changes: isLogged
        ? []
        : [{ entry: { kind: "retention" as const, id: packageId, keepAtLeast, eraseAfter }, writes }],
      result() {},
    };
  });
}

/** The packages that a rule covers, by name, from past `after`. */
export async function* packagesUnder(
  { table }: Store,
  { packageId, prefix }: Pick<RetentionRule, "packageId" | "prefix">,
  after?: string,
): AsyncGenerator<string> {
  if (prefix === undefined) return yield* packageId === undefined || after === packageId ? [] : [packageId];
  for await (const { sk } of queryAll(table, { pk: partition.packages, from: after ?? (prefix || undefined) })) {
    if (!sk.startsWith(prefix)) return;
    if (sk !== after) yield sk;
  }
}

export type RuleChange = Pick<RetentionRule, "packageId" | "prefix"> & Partial<Rule>;

export interface RulePosition {
  isStored: boolean;
  after?: string;
}

/** What a change leaves out stays as it was. Each package logs the old rule first, so that none escapes it. */
export async function setRetention(
  store: Store,
  caller: Caller,
  change: RuleChange,
  turn: Turn<RulePosition>,
): Promise<RetentionRule> {
  const { packageId, prefix, followed } = change;
  const key = { pk: partition.retentionRules, sk: prefix === undefined ? `package#${packageId}` : `prefix#${prefix}` };
  const [item, rules] = [await store.table.get(key), await listRules(store)];
  const old = item && itemValue<StoredRule>(item);
  const { keepAtLeast = old?.keepAtLeast ?? null, eraseAfter = old?.eraseAfter ?? null } = change;
  const rule = { packageId, prefix, keepAtLeast: keepAtLeast || null, eraseAfter: eraseAfter || null, followed };
  // A replica's own rule is not for its source to change.
  if (followed && old && !old.followed) return old;
  if (!followed && rule.eraseAfter && rule.eraseAfter < (rule.keepAtLeast ?? 0))
    throw new ThreadsealError("ERR_INVALID_INPUT", "eraseAfter must not be shorter than keepAtLeast");
  if (!old && rules.length >= MOST_RULES)
    throw new ThreadsealError("ERR_TOO_LARGE", `A store has at most ${MOST_RULES} rules; use prefixes`);
  async function logInEach(
    isStored: boolean,
    after: string | undefined,
    current: readonly StoredRule[],
  ): Promise<void> {
    for await (const name of packagesUnder(store, change, after)) {
      await logRetention(store, name, current, isStored ? caller.name : undefined);
      if (turn.isDue()) await turn.save({ isStored, after: name });
    }
  }
  const { isStored = false, after } = turn.position ?? {};
  if (!isStored) {
    await logInEach(false, after, rules);
    const isEmpty = !rule.keepAtLeast && !rule.eraseAfter;
    await store.table.commit([isEmpty ? { delete: key } : { put: jsonItem(key, { ...rule, setBy: caller.name }) }]);
  }
  await logInEach(true, isStored ? after : undefined, await listRules(store));
  return rule;
}

/** How long a record must be kept, in seconds. */
export function keptFor({ keepAtLeast, earlier }: Retention, index: number): number {
  return Math.max(keepAtLeast ?? 0, ...earlier.map((each) => (index < each.before ? each.keepAtLeast : 0)));
}

/** The time before which a record may not be erased, if that has not yet come. */
export function keptUntil(store: Store, rule: Retention, record: RecordHeader): string | undefined {
  const seconds = keptFor(rule, record.restored?.index ?? record.index);
  const until = seconds > 0 ? new Date(Date.parse(storedSince(record)) + seconds * 1000).toISOString() : "";
  return until > store.now() ? until : undefined;
}

export function tooYoung(packageId: string, until: string): ThreadsealError {
  return new ThreadsealError(
    "ERR_LEGAL_HOLD",
    `The retention rule of ${quote(packageId)} keeps some of this until ${until}; nothing was erased`,
  );
}
