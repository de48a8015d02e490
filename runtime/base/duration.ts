import { invalid } from "./argument-checks.js";

/** Milliseconds, or text such as `"250ms"`, `"90s"`, `"1.5h"`, `"1h30m"`, `"7d"`, `"3 days"` and `"PT5M"`. A day is 24 hours. */
export type Duration = number | string;

const DAY = 86_400_000;
/** A Date ends in the year 275,760, so this much can be added to any time that a clock will show. */
const LONGEST = 250_000 * 365 * DAY;
const LONGEST_TEXT = 200;

const UNITS = new Map(
  Object.entries({
    "ms msec msecs millisecond milliseconds": 1,
    "s sec secs second seconds": 1000,
    "m min mins minute minutes": 60_000,
    "h hr hrs hour hours": 3_600_000,
    "d day days": DAY,
    "w wk wks week weeks": 7 * DAY,
  }).flatMap(([names, size]) => names.split(" ").map((name) => [name, BigInt(size)] as const)),
);
const PART = /(?=\.?\d)(\d*)(?:\.(\d+))?\s*([a-zA-Z]+)\s*/gy;
/** Between two parts, as in "1 hour, 30 minutes". A comma after a digit is no such thing. */
const JOINER = /(?<=[a-z])(?:\s*,\s*(?:and\s+)?|\s+and\s+)(?=\.?\d)/gi;
/** Java and Postgres write out years and months even when there are none. */
const ISO = /^P(?:0+Y)?(?:0+M)?((?:[\d.,]+[WD])*)(?:T((?:[\d.,]+[HMS])+))?$/i;
const MONTHS_OR_YEARS = /\d\s*(M|[mM]o|[mM]onths?|[yY]|[yY]rs?|[yY]ears?)(?![a-zA-Z])/;

/** A whole number of milliseconds, rounded up so that nothing happens early. */
export function toMilliseconds(value: unknown, what: string): number {
  const milliseconds = typeof value === "string" ? parse(value) : value;
  if (typeof milliseconds !== "number" || !(milliseconds >= 0)) throw invalid(what, expectation(value), value);
  if (milliseconds > LONGEST) throw invalid(what, "a duration of at most 250,000 years", value);
  return Math.ceil(milliseconds) + 0;
}

/** The length of a rate's period, where a unit alone is one of it, as in "2 per minute". */
export function toPeriod(value: unknown, what: string): number {
  const isUnit = typeof value === "string" && /^\s*[a-z]+\s*$/i.test(value);
  return toMilliseconds(isUnit ? `1 ${value.trim()}` : value, what);
}

/** Counts in exact fractions: in floating point, 1.1 hours would round up to a millisecond too many. */
function parse(text: string): number | undefined {
  if (text.length > LONGEST_TEXT) return undefined;
  const trimmed = inPlainUnits(text.trim());
  let [sum, scale, read] = [0n, 1n, 0];
  let previous: bigint | undefined;
  for (const [part, whole = "", fraction = "", name = ""] of trimmed.matchAll(PART)) {
    // Elsewhere a capital M means months.
    const unit = name === "M" ? undefined : UNITS.get(name.toLowerCase());
    if (unit === undefined || (previous !== undefined && unit >= previous)) return undefined;
    const partScale = 10n ** BigInt(fraction.length);
    sum = sum * partScale + BigInt(whole + fraction) * unit * scale;
    scale *= partScale;
    read += part.length;
    previous = unit;
  }
  return read > 0 && read === trimmed.length ? Number((sum + scale - 1n) / scale) : undefined;
}

function inPlainUnits(text: string): string {
  const iso = ISO.exec(text);
  return iso ? `${iso[1]}${iso[2] ?? ""}`.toLowerCase().replaceAll(",", ".") : text.replace(JOINER, " ");
}

function expectation(value: unknown): string {
  if (typeof value === "string" && value.length <= LONGEST_TEXT) {
    const text = value.trim();
    if (/^\d+(\.\d+)?$/.test(text)) return `a duration with a unit, such as "${text}ms" or "${text}s"`;
    if (/\sago$/i.test(text)) return 'a duration without "ago", since it does not count back from now';
    if (/^P/i.test(text) ? /^P[^T]*[YM]/i.test(text) : MONTHS_OR_YEARS.test(text))
      return 'a duration in days or weeks, such as "30d" (months and years vary in length)';
  }
  return 'a duration of zero or more: milliseconds, or text such as "90s", "1h30m" or "7d"';
}
