// A list beside the detail of its chosen row. Only the rows in sight exist, so its length does not matter.
import type { ComponentChildren, JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { amend, hrefOf, type Route } from "../route.ts";
import { Guarded } from "./common.tsx";

export const ROW_HEIGHT = 56;
const DENSE_ROW_HEIGHT = 30;
const SPARE_ROWS = 8;

interface SplitProps<Row> {
  route: Route;
  /** What the rows are, such as "executions". */
  label: string;
  rows: readonly Row[];
  /** All the rows, since a link may lead to one that the filters hide. */
  all: readonly Row[];
  idOf(row: Row): string;
  row(row: Row, position: number): ComponentChildren;
  detail(row: Row): ComponentChildren;
  filters: ComponentChildren;
  empty: ComponentChildren;
  /** For a wide list of one-line rows. */
  isDense?: boolean;
}

export function Split<Row>({
  route,
  label,
  rows,
  all,
  idOf,
  row,
  detail,
  filters,
  empty,
  isDense,
}: SplitProps<Row>): JSX.Element {
  const [scroller, pane] = [useRef<HTMLDivElement>(null), useRef<HTMLElement>(null)];
  const [view, setView] = useState({ first: 0, count: 24 });
  const height = isDense ? DENSE_ROW_HEIGHT : ROW_HEIGHT;
  const isByKey = useRef(false);
  const chosen = route.item === undefined ? rows[0] : all.find((each) => idOf(each) === route.item);
  const position = chosen === undefined ? -1 : rows.indexOf(chosen);

  function measure(): void {
    const { scrollTop = 0, clientHeight = 0 } = scroller.current ?? {};
    const [first, count] = [Math.floor(scrollTop / height), Math.ceil(clientHeight / height)];
    setView((old) => (old.first === first && old.count === count ? old : { first, count }));
  }
  useEffect(() => {
    const observer = new ResizeObserver(measure);
    if (scroller.current) observer.observe(scroller.current);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    const [list, top] = [scroller.current, Math.max(0, position) * height];
    if (!list) return;
    list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + height - list.clientHeight));
    measure();
    if (isByKey.current) list.querySelector<HTMLElement>("[aria-current]")?.focus();
    isByKey.current = false;
    pane.current?.scrollTo(0, 0);
  }, [position]);

  function onKeyDown(event: KeyboardEvent): void {
    const steps: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: view.count,
      PageUp: -view.count,
      End: rows.length,
      Home: -rows.length,
    };
    const next = rows[Math.max(0, Math.min(rows.length - 1, position + (steps[event.key] ?? Number.NaN)))];
    if (next === undefined) return;
    event.preventDefault();
    isByKey.current = true;
    amend({ item: idOf(next) });
  }

  const near = Array.from({ length: view.count + 2 * SPARE_ROWS }, (_, i) => view.first - SPARE_ROWS + i);
  // The chosen row always exists, so that it can keep the focus.
  const shown = [...new Set([...near, position])].filter((i) => i >= 0 && i < rows.length).sort((a, b) => a - b);
  return (
    <div class={`split${route.item === undefined ? "" : " chosen"}${isDense ? " dense" : ""}`}>
      <section class="master" aria-label={label}>
        {filters && <search class="filters">{filters}</search>}
        <div class="scroller" ref={scroller} onScroll={measure}>
          {rows.length === 0 && empty}
          <ul style={{ height: `${rows.length * height}px` }} onKeyDown={onKeyDown}>
            {shown.map((i) => (
              <li
                key={idOf(rows[i] as Row)}
                style={{ top: `${i * height}px` }}
                aria-posinset={i + 1}
                aria-setsize={rows.length}
              >
                <a
                  href={hrefOf({ ...route, item: idOf(rows[i] as Row) })}
                  aria-current={i === position ? "true" : undefined}
                  tabIndex={i === Math.max(0, position) ? 0 : -1}
                >
                  {row(rows[i] as Row, i)}
                </a>
              </li>
            ))}
          </ul>
        </div>
      </section>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: a region that scrolls must take the keyboard */}
      <section class="detail" aria-label="Detail" ref={pane} tabIndex={0}>
        <a class="back" href={hrefOf({ ...route, item: undefined })}>
          ← All {label}
        </a>
        {chosen !== undefined && <Guarded key={idOf(chosen)}>{detail(chosen)}</Guarded>}
        {chosen === undefined && route.item !== undefined && (
          <p class="quiet">This link names nothing among the {label} here.</p>
        )}
      </section>
    </div>
  );
}

export function Search({ route, label }: { route: Route; label: string }): JSX.Element {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={route.q ?? ""}
      onInput={({ currentTarget }) => amend({ q: currentTarget.value, item: undefined })}
    />
  );
}

/** Shown only when there is a choice to make. */
export function Filter({
  route,
  name,
  options,
}: {
  route: Route;
  name: "status" | "model" | "branch" | "kind";
  options: Iterable<string>;
}): JSX.Element | null {
  const choices = [...new Set(options)].sort().slice(0, 500);
  if (choices.length < 2 && !route[name]) return null;
  return (
    <select
      aria-label={`Filter by ${name}`}
      value={route[name] ?? ""}
      onChange={({ currentTarget }) => amend({ [name]: currentTarget.value, item: undefined })}
    >
      <option value="">Any {name}</option>
      {choices.map((choice) => (
        <option key={choice} value={choice}>
          {choice}
        </option>
      ))}
    </select>
  );
}
