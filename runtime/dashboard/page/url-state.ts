// Where the user is, kept after the # so that it can be shared and the server's path does not matter. Ids go in the
// query, where "..", "/" and "#" are only text.
import { Shared, useShared } from "./shared-state.js";

export type Query = Record<string, string | number | undefined>;

interface Address {
  view: string;
  query: Record<string, string | undefined>;
}

const hash = new Shared(location.hash);
addEventListener("hashchange", () => hash.set(location.hash));

export function useAddress(): Address {
  return parse(useShared(hash));
}

/** The address as it is now, with some of its query changed. What was last drawn may be older. */
export function amended(changes: Query): string {
  const { view, query } = parse(location.hash);
  return link(view, { ...query, ...changes });
}

function parse(address: string): Address {
  const [, view, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(address)!;
  return { view: view || "runs", query: Object.fromEntries(new URLSearchParams(query)) };
}

export function link(view: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([key, value]) => [key, String(value)])).toString();
  return `#/${view}${text && `?${text}`}`;
}

export function runLink(id: string): string {
  return link("run", { id });
}

export function go(address: string): void {
  location.hash = address;
  hash.set(location.hash);
}

/** For a change that Back should not have to undo, such as a keystroke. */
export function replace(address: string): void {
  // Unlike location.replace(), this fires no popstate, which would close a dialog.
  history.replaceState(null, "", address);
  hash.set(location.hash);
}
