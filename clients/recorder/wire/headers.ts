// Headers as they crossed the wire: in their order and their case, with any repeats.
import { HOP_BY_HOP } from "../../../shared/capture/exchange.ts";

export type HeaderList = [name: string, value: string][];

export function listOf(raw: readonly string[]): HeaderList {
  return Array.from({ length: raw.length / 2 }, (_, i) => [String(raw[2 * i]), String(raw[2 * i + 1])]);
}

export function listFrom(headers: Record<string, string | string[] | number | undefined>): HeaderList {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, string] => [name, String(value)]),
  );
}

export function without(list: HeaderList, names: RegExp): HeaderList {
  return list.filter(([name]) => !names.test(name.toLowerCase()));
}

export function endToEnd(list: HeaderList): HeaderList {
  return without(list, HOP_BY_HOP);
}

/** With lower-case names, and one value for each. */
export function byName(list: HeaderList): Record<string, string> {
  const headers = new Map<string, string>();
  for (const [given, value] of list) {
    const name = given.toLowerCase();
    const [earlier, joint] = [headers.get(name), name === "set-cookie" ? "\n" : name === "cookie" ? "; " : ", "];
    headers.set(name, earlier === undefined ? value : earlier + joint + value);
  }
  return Object.fromEntries(headers);
}

/** As Node's HTTP/2 takes them. */
export function forHttp2(list: HeaderList): Record<string, string | string[]> {
  const { "set-cookie": cookies, ...others } = byName(list);
  return cookies === undefined ? others : { ...others, "set-cookie": cookies.split("\n") };
}
