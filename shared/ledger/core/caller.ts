export const SCOPES = ["read", "write", "admin"] as const;

/** Each scope includes those before it. */
export type Scope = (typeof SCOPES)[number];

/** Who is asking, as authentication established it. */
export interface Caller {
  /** Goes into the log as the writer. */
  name: string;
  scope: Scope;
  /** The caller may use packages whose names start with one of these. `""` allows all. */
  prefixes: string[];
}

/** Whoever can open the store's folder, or reach its server on loopback. */
export const LOCAL_CALLER: Caller = { name: "local", scope: "admin", prefixes: [""] };

export function hasScope(caller: Caller, scope: Scope): boolean {
  return SCOPES.indexOf(caller.scope) >= SCOPES.indexOf(scope);
}

export function mayUse(caller: Caller, packageId: string): boolean {
  return caller.prefixes.some((prefix) => packageId.startsWith(prefix));
}

export function mayUseAll(caller: Caller): boolean {
  return caller.prefixes.includes("");
}
