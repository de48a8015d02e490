// Dates and times as people copy them: from psql, a log, a header, a browser. `Date.parse` is no help, since it takes
// nearly anything, and guesses the order of day and month and the zone.
import { invalid } from "./argument-checks.js";
import { toMilliseconds } from "./duration.js";

/** In milliseconds this is 31 years, or the year 2001. */
export const LEAST_TIMESTAMP = 1e12;
const YEAR = 365 * 86_400_000;

const MONTHS = "january february march april may june july august september october november december".split(" ");
const MONTH_NAME = /\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b/i;
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
/** Year first, or with the month in words: 01/02/2030 is two different days. */
const DATES = [
  /^(?<year>\d{4})([-/.])(?<month>\d\d?)\2(?<day>\d\d?)/,
  /^(?<month>[a-z]{3,})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})/,
  /^(?<day>\d\d?)(?:st|nd|rd|th)?[ -](?<month>[a-z]{3,})\.?,?[ -](?<year>\d{4})/,
];
const TIME = /^(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])m\b)? ?(.*)$/;
/** As `date` and `git log` print it, with the year after the time. */
const YEAR_LAST = /^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [ap]m)?)((?: [a-z]+| [+-]\d+)?) (\d{4})(.*)$/;
/** JavaScript and Go follow an offset with the zone's name, which adds nothing. */
const OFFSET = /^(?:utc|gmt)?([+-])(\d\d?)(?::?(\d\d))?(?: \(.*\)| [a-z]+|\[.*\])?$/;
/** Hours east of UTC. Those that several countries use, such as BST, CST and IST, are left out. */
const ZONES = new Map(
  Object.entries({
    ...{ z: 0, utc: 0, gmt: 0, wet: 0, west: 1, cet: 1, cest: 2, eet: 2, eest: 3, jst: 9, aest: 10, aedt: 11 },
    ...{ edt: -4, est: -5, cdt: -5, mdt: -6, mst: -7, pdt: -7, pst: -8 },
  }),
);

/** Whether a person meant a date by this, and not a duration. */
export function looksLikeDate(text: string): boolean {
  return /^\s*\d+([-/]|\.\d+\.)/.test(text) || MONTH_NAME.test(text);
}

/** A time of day must say its zone: the machine's and the user's are often not the same. A date alone is in UTC. */
export function parseInstant(text: string, what: string): Date {
  const refuse = (expected: string): never => {
    throw invalid(what, expected, text);
  };
  const malformed = (): never => refuse("a date such as 2030-01-31, or a time with its zone such as 2030-01-31T09:00Z");
  const plain = text.trim().toLowerCase().replace(/\s+/g, " ").replace("\u2212", "-");
  const ordered = plain.replace(WEEKDAY, "").replace(YEAR_LAST, "$1 $4 $2$3$5");
  const date = DATES.map((form) => form.exec(ordered)).find(Boolean);
  if (!date)
    return /^\d\d?[-/.]\d/.test(plain) ? refuse("a date with its year first, such as 2030-01-31") : malformed();
  const { year = "", month = "", day = "" } = date.groups!;
  const monthNumber = /\d/.test(month) ? month : MONTHS.findIndex((name) => name.startsWith(month)) + 1;
  const isoDay = `${year}-${twoDigits(monthNumber)}-${twoDigits(day)}`;
  // Date takes the 30th of February for a day in March.
  if (!new Date(isoDay).toJSON()?.startsWith(isoDay)) malformed();
  const rest = ordered.slice(date[0].length);
  if (rest === "") return new Date(isoDay);

  const [, hours = "", minutes, seconds = "00", fraction = "0", half, zone = ""] = TIME.exec(rest) ?? malformed();
  if (half && (Number(hours) < 1 || Number(hours) > 12)) malformed();
  const hour = half ? (Number(hours) % 12) + (half === "p" ? 12 : 0) : hours;
  const offset =
    offsetOf(zone) ?? refuse("a time with its zone as Z, UTC or an offset, such as 2030-01-31 09:00+01:00");
  const instant = new Date(`${isoDay}T${twoDigits(hour)}:${minutes}:${seconds}.${fraction}${offset}`);
  return Number.isNaN(instant.getTime()) ? malformed() : instant;
}

/** A time that has passed: a date, or milliseconds back from now. */
export function checkPast(value: unknown, what: string): number | Date {
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw invalid(what, "a duration or a valid date", "Invalid Date");
    return new Date(value);
  }
  // `since: Date.now() - 60_000`. Nobody means a duration of between 31 years and the age of the Unix epoch.
  if (typeof value === "number" && value >= LEAST_TIMESTAMP && value < Date.now() + YEAR) return new Date(value);
  if (typeof value !== "string") return toMilliseconds(value, what);
  return /^\s*(now|0)\s*$/i.test(value) ? 0 : parseMoment(value.replace(/(?<=\S)\s+ago\s*$/i, ""), what);
}

/** A time to come: a date, or milliseconds from now. */
export function parseFuture(text: string, what: string): number | Date {
  return /^\s*(now|0)\s*$/i.test(text) ? 0 : parseMoment(text.replace(/^\s*in\s+/i, ""), what);
}

function parseMoment(text: string, what: string): number | Date {
  return looksLikeDate(text) ? parseInstant(text, what) : toMilliseconds(text, what);
}

function offsetOf(zone: string): string | undefined {
  const named = ZONES.get(zone);
  if (named !== undefined) return `${named < 0 ? "-" : "+"}${twoDigits(Math.abs(named))}:00`;
  const [, sign, hours = "", minutes = "00"] = OFFSET.exec(zone) ?? [];
  return sign && `${sign}${twoDigits(hours)}:${minutes}`;
}

function twoDigits(number: string | number): string {
  return String(number).padStart(2, "0");
}
