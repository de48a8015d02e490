// From the text of flags and arguments to values. Errors name the flag.
import { checkInteger } from "../base/argument-checks.js";
import { toMilliseconds } from "../base/duration.js";
import { checkPast, parseFuture } from "../base/date-parsing.js";

export interface StoreFlags {
  database?: string;
  schema?: string;
  json?: boolean;
}

export function integer(flag: string, min: number): (text: string) => number {
  return (text) => checkInteger(/^\s*-?\d+\s*$/.test(text) ? Number(text) : text, flag, min);
}

export function duration(flag: string): (text: string) => number {
  return (text) => (text === "0" ? 0 : toMilliseconds(text, flag));
}

export function past(flag: string): (text: string) => Date | number {
  return (text) => checkPast(text, flag);
}

export function future(flag: string): (text: string) => Date | number {
  return (text) => parseFuture(text, flag);
}

/** For a flag that may be repeated. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}
