import { inspect } from "node:util";

/** From this length on, it is quicker to have Node look than to count. */
const LONG = 256;
/** Shows none of the items, and so takes the same time for any length. */
const NO_ITEMS = { maxArrayLength: 0, depth: 0, customInspect: false, showHidden: false, colors: false };

/** Whether an array with no holes has more than its items, as a RegExp's match has `index` and `groups`. */
export function hasNamedProperties(array: unknown[]): boolean {
  if (array.length < LONG) return Object.values(array).length !== array.length;
  return !/^\[\s+\.\.\. \d+ more items\s+\]$/.test(inspect(array, NO_ITEMS));
}

/** The enumerable keys of an array, a Map, a Date or the like, but for an array's indexes. */
export function namedKeys(object: object): string[] {
  if (!Array.isArray(object)) return Object.keys(object);
  if (!object.includes(undefined) && !hasNamedProperties(object)) return [];
  return Object.keys(object).filter((key) => !/^(0|[1-9]\d*)$/.test(key) || Number(key) >= object.length);
}
