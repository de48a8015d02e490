import { sep } from "node:path";
import { fileURLToPath } from "node:url";

const BRIEF_LENGTH = 120;
const LONG_LENGTH = 2000;
const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
] as const;

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** In UTC, as --since and --until take it back. */
export function time(date: Date): string;
export function time(date: Date | undefined): string | undefined;
export function time(date: Date | undefined): string | undefined {
  return date?.toISOString().replace(/\.\d+Z$/, "Z");
}

/** The two largest units, as in 1h30m. */
export function span(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.max(0, milliseconds)}ms`;
  const first = UNITS.findIndex(([, size]) => milliseconds >= size);
  const [[unit, size], smaller] = [UNITS[first]!, UNITS[first + 1]];
  const rest = smaller ? Math.floor((milliseconds % size) / smaller[1]) : 0;
  return `${Math.floor(milliseconds / size)}${unit}${rest > 0 ? rest + smaller![0] : ""}`;
}

/** A previewed value. */
export function value(preview: unknown): string {
  return preview === "[undefined]" ? "undefined" : JSON.stringify(preview);
}

/** A previewed error, or whatever else was thrown. */
export function thrown(preview: unknown): string {
  const { name, message } = (preview ?? {}) as Partial<Error>;
  return typeof name === "string" && typeof message === "string" ? `${name}: ${message}` : value(preview);
}

/** The first `file:line` of the user's own in the stack of an error, or of its preview. */
export function thrownAt(error: unknown): string | undefined {
  const own = fileURLToPath(new URL("../..", import.meta.url));
  const frames = String((error as Error | null)?.stack).matchAll(/^ +at (?:async )?(?:[^(\n]*\()?(.+):(\d+):\d+\)?$/gm);
  for (const [, place, line] of frames) {
    const file = pathOf(place!);
    if (!/^node:|node_modules/.test(file) && !file.startsWith(own))
      return `${file.startsWith(process.cwd() + sep) ? file.slice(process.cwd().length + 1) : file}:${line}`;
  }
  return undefined;
}

function pathOf(place: string): string {
  try {
    return fileURLToPath(place);
  } catch {
    // A path already, or a URL from another kind of system.
    return place;
  }
}

/** One of the API's messages, with the remedy at its end as it is typed here. */
export function inCommandWords(message: string): string {
  return message
    .replace(/the option `(\w+)`(?=\.( Nothing was changed\.)?$)/, "--$1")
    .replace(/the option keepFor(?=\.$)/, "--keep-for")
    .replace(/runs\.steps\(\)(?= lists its operations\.$)/, "perdure runs logs")
    .replace(/Check the name, or create it with (\w+)\.define\(\)\.$/, "perdure $1 lists those that there are.");
}

export function brief(text: string, most = BRIEF_LENGTH): string {
  return text.length > most ? `${text.slice(0, most).replace(/\p{Surrogate}$/u, "")}…` : text;
}

/** For a value that has a line to itself: enough to read, and never megabytes. */
export function cutShort(text: string): string {
  return text.length > LONG_LENGTH ? `${brief(text, LONG_LENGTH)} (${count(text.length, "character")})` : text;
}
