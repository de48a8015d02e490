import { invalid } from "./arguments.js";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d))?$/;

/** Whether a person meant a date by this, and not a duration. */
export function looksLikeDate(text: string): boolean {
  return /^\d+[-/]/.test(text);
}

/** A time of day must say its zone: the machine's and the user's are often not the same. */
export function parseInstant(text: string, what: string): Date {
  const day = ISO_TIME.exec(text)?.[1];
  const date = new Date(text.replace(" ", "T"));
  // Date takes the 30th of February for a day in March.
  if (day && !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  throw invalid(what, "a date such as 2030-01-31, or a time with its zone such as 2030-01-31T09:00Z", text);
}
