// The classes of Temporal, built in or from a polyfill. None has its state in fields.
import type { Registration } from "../registration.js";
import type { Fields } from "../format.js";

const UNITS = "years months weeks days hours minutes seconds milliseconds microseconds nanoseconds".split(" ");

/** Such as `Temporal.PlainDate`, whatever a minifier has called the class. */
export function temporalName(prototype: object): string | undefined {
  const tag: unknown = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  return typeof tag === "string" && /^Temporal\.(Plain\w+|ZonedDateTime|Instant|Duration)$/.test(tag) ? tag : undefined;
}

export function temporalCoding(Class: unknown, name: string): Registration["custom"] {
  // The text of a duration carries its milliseconds into seconds.
  const units = (duration: object): Fields =>
    Object.fromEntries(UNITS.map((unit) => [unit, (duration as Fields)[unit]]));
  return {
    encode: name === "Temporal.Duration" ? units : String,
    decode: (data) => (Class as { from(data: unknown): unknown }).from(data),
  };
}
