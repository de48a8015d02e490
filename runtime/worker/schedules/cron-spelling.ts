// Other schedulers' spellings of a cron expression, as the plain form that is stored. Every worker reads what is
// stored, those of earlier releases too. An expression that is plain already stays as it is, letter for letter,
// because a schedule whose text changes starts from now.
import { invalid, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { unquote } from "../../base/text-file.js";

const LONGEST_EXPRESSION = 1000;
const NICKNAMES = new Map(
  Object.entries({
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
  }),
);

interface Field {
  unit: string;
  first: number;
  size: number;
  names?: string[];
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const DAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ");
const FIELDS: Field[] = [
  { unit: "seconds", first: 0, size: 60 },
  { unit: "minutes", first: 0, size: 60 },
  { unit: "hours", first: 0, size: 24 },
  { unit: "days", first: 1, size: 31 },
  { unit: "months", first: 1, size: 12, names: MONTHS },
  { unit: "days of the week", first: 0, size: 7, names: DAYS },
];

/** Five fields, or six with seconds first. `checkCron` tells whether they are valid. */
export function plainCron(cron: unknown): string {
  const text = typeof cron === "string" && cron.length <= LONGEST_EXPRESSION ? unquote(cron.trim()) : "";
  let fields = (NICKNAMES.get(text.toLowerCase()) ?? text)
    .replace(/^cron\((.*)\)$/is, "$1")
    .replace(/\s*,\s*/g, ",")
    .replace(/[\u2010-\u2015]/g, "-")
    .trim()
    .split(/\s+/);
  if (isFromAws(fields) || isFromQuartz(fields)) fields = withoutYear(fields, text);
  if (fields.length !== 5 && fields.length !== 6) {
    throw invalid(
      "cron",
      'five fields, or six with seconds first, such as "30 2 * * *"; or a name such as "@daily"',
      cron,
    );
  }
  const kinds = FIELDS.slice(-fields.length);
  return fields.map((field, index) => plainField(field, kinds[index]!)).join(" ");
}

/** Why a plain expression may not fire when its author thinks. */
export function warningAboutCron(cron: string): string | undefined {
  const fields = cron.split(" ");
  const subject = `The cron expression ${quote(cron)}`;
  if (isFromAws(fields)) {
    return `${subject} is in the form of AWS, but was stored with its first field as seconds. Define the schedule again.`;
  }
  if (fields.length === 6 && fields[3] === "?" && /(?<![#/\d])[1-7]/.test(fields[5]!) && !/0/.test(fields[5]!)) {
    return `${subject} is read with 1 as Monday, but in Quartz 1 is Sunday. Write the days' names, such as MON.`;
  }
  if (/^\S+ \S+ \* \* [1-7]([-,][1-7])* \*$/.test(cron)) {
    return `${subject} has six fields, so its first is seconds, and ${fields[4]} means months. For days of the week, leave the last * out.`;
  }
  for (const [index, { unit, size }] of FIELDS.slice(-fields.length).entries()) {
    const step = Number(/\/(\d+)/.exec(fields[index]!)?.[1]);
    if (step > size) {
      return `${subject} does not fire every ${step} ${unit}: a step starts again after ${size}, so only the first value matches. Use the next larger field.`;
    }
  }
  return undefined;
}

/** Minutes first and the year last. One of its two days is always ?, which would here be the hour or the month. */
function isFromAws(fields: string[]): boolean {
  return fields.length === 6 && (fields[2] === "?") !== (fields[4] === "?") && fields[3] !== "?" && fields[5] !== "?";
}

function isFromQuartz(fields: string[]): boolean {
  return fields.length === 7 && (fields[3] === "?" || fields[5] === "?");
}

/** Both AWS and Quartz count the days of the week from Sunday as 1. */
function withoutYear(fields: string[], cron: string): string[] {
  const invalid = (problem: string): PerdureError =>
    new PerdureError(
      "INVALID_ARGUMENT",
      `The cron expression ${quote(cron)} is in the form of AWS or Quartz, ${problem}.`,
    );
  const [days, year] = fields.slice(-2) as [string, string];
  if (year !== "*") throw invalid("and names a year. Write * for it, and delete the schedule when it has served");
  const weekdays = days
    .replace(/^L$/i, "7")
    .replace(/(^|,)(\w+)\//g, "$1$2-7/")
    .replace(/(?<![#/\d])\d+/g, (day) => {
      if (!/^[1-7]$/.test(day)) throw invalid("where the days of the week are 1 to 7. Write their names, such as MON");
      return String(Number(day) - 1);
    });
  return [...fields.slice(0, -2), weekdays].map((field) => (field === "?" ? "*" : field));
}

function plainField(text: string, field: Field): string {
  const short = text.replace(/[a-z]{4,}/gi, (word) =>
    field.names?.some((name) => name.startsWith(word.toLowerCase())) ? word.slice(0, 3).toUpperCase() : word,
  );
  return short
    .split(",")
    .map((item) => unwrap(item, field))
    .join(",");
}

/** A range that goes past the field's end, such as SAT-SUN or 22-2, as the list of its values. */
function unwrap(item: string, { first, size, names = [] }: Field): string {
  const [, start = "", end = "", step = "1"] = /^(\d+|[a-z]{3})-(\d+|[a-z]{3})(?:\/([1-9]\d*))?$/i.exec(item) ?? [];
  const [from, to] = [start, end].map((word) =>
    /\d/.test(word)
      ? Number(word)
      : word
        ? names.findIndex((name) => name.startsWith(word.toLowerCase())) + first
        : NaN,
  ) as [number, number];
  // Sunday is 7 as well as 0.
  const last = names === DAYS ? 7 : first + size - 1;
  if (!(first <= to && to < from && from <= last)) return item;
  const values: number[] = [];
  for (let value = from; value <= to + size; value += Number(step)) values.push(((value - first) % size) + first);
  return values.join(",");
}
