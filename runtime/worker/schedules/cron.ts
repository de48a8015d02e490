// cron-parser does the calendar, on a clock that never changes. The time zone is applied here, because around a
// change of the clocks the library's answer depends on where its search began, and all workers must see the same ticks.
//
// A time that the clocks skip fires as much later as they jumped. A time that they repeat fires the first time.
// An expression that matches every hour is an interval: it goes on through a repeated hour, and makes up for none.
import { type CronExpression, CronExpressionParser } from "cron-parser";
import { escapeControls, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { plainCron } from "./cron-spelling.js";

const SECOND = 1000;
/** No change of the clocks is bigger than this, and no two are within four times this. */
const DAY = 86_400_000;
const CACHED = 1000;

/** The instants from `from` to `to` whose ticks are those of a clock at this offset from UTC. */
interface Stretch {
  offset: number;
  from: number;
  to: number;
}

const expressions = new Map<string, CronExpression>();
const zones = new Map<string, Intl.DateTimeFormat>();

/** The expression to store. */
export function checkCron(given: unknown): string {
  const cron = plainCron(given);
  const invalid = (problem: string): PerdureError =>
    new PerdureError("INVALID_ARGUMENT", `The cron expression ${quote(given as string)} ${problem}.`);
  if (/(?<![a-z])h/i.test(cron)) throw invalid("has an H, which each worker would read differently. Give a number");
  try {
    expressionOf(cron);
  } catch (error) {
    throw invalid(`is not valid: ${escapeControls((error as Error).message)}`);
  }
  if (search(cron, 0, 1) === undefined) throw invalid("never fires. Check its days and months");
  return cron;
}

/** The first tick later than `after`. The expression must be from `checkCron`. No time zone means UTC. */
export function nextTick(cron: string, timezone: string | undefined, after: number): number {
  const tick = nearestTick(cron, timezone ?? "UTC", Math.floor(after) + 1, 1);
  if (tick !== undefined) return tick;
  throw new PerdureError("INVALID_ARGUMENT", `The cron expression ${quote(cron)} never fires again.`);
}

export function lastTick(cron: string, timezone: string | undefined, atOrBefore: number): number | undefined {
  return nearestTick(cron, timezone ?? "UTC", Math.floor(atOrBefore), -1);
}

/** The tick at `start`, or the nearest in that direction. */
function nearestTick(cron: string, timezone: string, start: number, direction: 1 | -1): number | undefined {
  for (let cursor = start; ;) {
    let distance = Infinity;
    for (const { offset, from, to } of stretchesAround(cron, timezone, cursor)) {
      const begin = direction > 0 ? Math.max(cursor, from) : Math.min(cursor, to);
      const tick = (search(cron, begin + offset, direction) ?? NaN) - offset;
      if (tick >= from && tick <= to) distance = Math.min(distance, Math.abs(tick - cursor));
    }
    if (distance === Infinity) return undefined;
    if (distance <= DAY) return cursor + direction * distance;
    // So far off, the offset may be another: go near, and look again.
    cursor += direction * Math.max(DAY, distance - 2 * DAY);
  }
}

function stretchesAround(cron: string, timezone: string, time: number): Stretch[] {
  const second = Math.floor(time / SECOND) * SECOND;
  let [early, late] = [second - 2 * DAY, second + 2 * DAY];
  const [before, after] = [offsetAt(timezone, early), offsetAt(timezone, late)];
  if (before === after) return [{ offset: before, from: -Infinity, to: Infinity }];
  while (late - early > SECOND) {
    const middle = early + Math.floor((late - early) / 2 / SECOND) * SECOND;
    if (offsetAt(timezone, middle) === before) early = middle;
    else late = middle;
  }
  const jump = expressionOf(cron).fields.hour.values.length === 24 ? 0 : after - before;
  return [
    { offset: before, from: -Infinity, to: late + Math.max(jump, 0) - 1 },
    { offset: after, from: late + Math.max(-jump, 0), to: Infinity },
  ];
}

/** The match at `start`, or the nearest in that direction, on a clock that never changes. */
function search(cron: string, start: number, direction: 1 | -1): number | undefined {
  const expression = expressionOf(cron);
  const seconds = direction > 0 ? Math.ceil(start / SECOND) - 1 : Math.floor(start / SECOND) + 1;
  expression.reset(new Date(seconds * SECOND));
  try {
    return (direction > 0 ? expression.next() : expression.prev()).getTime();
  } catch {
    // The library gives up after some centuries with no match.
    return undefined;
  }
}

function offsetAt(timezone: string, time: number): number {
  if (timezone === "UTC") return 0;
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT(?:([+−-])(\d+):(\d+)(?::(\d+))?)?/.exec(formatOf(timezone).format(time)) ?? [];
  return (sign === "+" ? 1 : -1) * ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * SECOND;
}

function expressionOf(cron: string): CronExpression {
  return cached(expressions, cron, () => CronExpressionParser.parse(cron.trim(), { tz: "UTC" }));
}

function formatOf(timeZone: string): Intl.DateTimeFormat {
  return cached(zones, timeZone, () => new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }));
}

function cached<T>(cache: Map<string, T>, key: string, create: () => T): T {
  if (!cache.has(key)) {
    if (cache.size >= CACHED) cache.clear();
    cache.set(key, create());
  }
  return cache.get(key)!;
}
