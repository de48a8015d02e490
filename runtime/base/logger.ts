import { format } from "node:util";
import { escapeControls, invalid } from "./argument-checks.js";

/** Where perdure's own messages go. `console` is one. */
export interface Logger {
  debug(message: string, ...details: unknown[]): void;
  info(message: string, ...details: unknown[]): void;
  warn(message: string, ...details: unknown[]): void;
  error(message: string, ...details: unknown[]): void;
}

function print(message: string, ...details: unknown[]): void {
  // Messages hold users' text, which must neither act as a format nor drive the terminal.
  console.error("%s", `perdure: ${escapeControls(format("%s", message, ...details))}`);
}

export const defaultLogger: Logger = { debug() {}, info() {}, warn: print, error: print };

export function checkLogger(value: unknown, what: string): Logger {
  const levels = Object.keys(defaultLogger) as (keyof Logger)[];
  if (levels.every((level) => typeof (value as Logger | null)?.[level] === "function")) return value as Logger;
  throw invalid(what, "an object with the methods debug, info, warn and error, such as console", value);
}
