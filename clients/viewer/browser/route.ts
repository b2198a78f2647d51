// Every view has an address, in the fragment, so that it can be linked to and works from disk.
import { useEffect, useState } from "preact/hooks";

export type Route = Partial<
  Record<"package" | "run" | "view" | "item" | "q" | "status" | "model" | "branch" | "kind" | "from" | "to", string>
>;

function current(): Route {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function hrefOf(route: Route): string {
  return `#${new URLSearchParams(Object.entries(route).filter(([, value]) => value))}`;
}

/** Another view of the same package. */
export function linkTo(route: Route): string {
  return hrefOf({ package: current().package, ...route });
}

/** Changes the present view without adding to the browser's history. */
export function amend(change: Route): void {
  history.replaceState(null, "", hrefOf({ ...current(), ...change }));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export function useRoute(): Route {
  const [route, setRoute] = useState(current);
  useEffect(() => {
    const follow = (): void => setRoute(current());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}
