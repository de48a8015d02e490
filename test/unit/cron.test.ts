import { expect, test } from "vitest";
import { checkCron, lastTick, nextTick } from "../../runtime/worker/schedules/cron.js";
import { warningAboutCron } from "../../runtime/worker/schedules/cron-spelling.js";
import { checkZone, warningAboutZone } from "../../runtime/worker/schedules/time-zones.js";
import { refusal } from "../support/refusal.js";

const NEW_YORK = "America/New_York";
const MINUTE = 60_000;

// In New York, 2026-03-08 goes from 02:00 to 03:00 at 07:00Z, and 2026-11-01 from 02:00 back to 01:00 at 06:00Z.
test.each([
  ["30 1 * * *", NEW_YORK, "2026-03-07T06:30 2026-03-08T06:30 2026-03-09T05:30"],
  ["30 2 * * *", NEW_YORK, "2026-03-07T07:30 2026-03-08T07:30 2026-03-09T06:30"],
  ["30 1 * * *", NEW_YORK, "2026-10-31T05:30 2026-11-01T05:30 2026-11-02T06:30"],
  ["30 2 * * *", NEW_YORK, "2026-10-31T06:30 2026-11-01T07:30 2026-11-02T07:30"],
  ["30 2,3 * * *", NEW_YORK, "2026-03-07T08:30 2026-03-08T07:30 2026-03-09T06:30"],
  ["*/30 * * * *", NEW_YORK, "2026-11-01T05:00 2026-11-01T05:30 2026-11-01T06:00 2026-11-01T06:30 2026-11-01T07:00"],
  ["*/30 * * * *", NEW_YORK, "2026-03-08T06:30 2026-03-08T07:00 2026-03-08T07:30 2026-03-08T08:00"],
  ["30 2 8 3 *", NEW_YORK, "2025-03-08T07:30 2026-03-08T07:30 2027-03-08T07:30"],
  ["0 9 1 1,7 *", "Europe/Berlin", "2026-01-01T08:00 2026-07-01T07:00 2027-01-01T08:00"],
  ["0 0 * * *", "America/Havana", "2026-03-07T05:00 2026-03-08T05:00 2026-03-09T04:00"],
  ["45 1 * * *", "Australia/Lord_Howe", "2026-04-03T14:45 2026-04-04T14:45 2026-04-05T15:15"],
  ["0 12 * * *", "Pacific/Apia", "2011-12-29T22:00 2011-12-30T22:00 2011-12-31T22:00"],
  ["0 0 29 2 *", "Asia/Kolkata", "2024-02-28T18:30 2028-02-28T18:30"],
  ["*/20 * * * * *", undefined, "2026-01-01T00:00:40 2026-01-01T00:01:00 2026-01-01T00:01:20"],
])("%s in %s ticks at %s, from whatever instant", (cron, timezone, times) => {
  expect([checkCron(cron), checkZone(timezone ?? "UTC")]).toEqual([cron, timezone ?? "UTC"]);
  const ticks = times.split(" ").map((time) => Date.parse(`${time}Z`));
  for (const [index, next] of ticks.slice(1).entries()) {
    const last = ticks[index];
    const instants = [last, last + 1, next - 1, (last + next) / 2];
    for (let gap = 13 * MINUTE; gap < Math.min(next - last, 150 * MINUTE); gap += 13 * MINUTE) {
      instants.push(last + gap, next - gap);
    }
    for (const instant of instants) {
      expect([lastTick(cron, timezone, instant), nextTick(cron, timezone, instant)]).toEqual([last, next]);
    }
  }
});

test.each([
  ...[5, "", "@reboot", "* * * *", "* * * * * * *"].map((cron) => [cron, "five fields"]),
  ...["60 * * * *", "*/0 * * * *", "0 0 * * FUN", "0 0 30 2 *", "0 0 31 2,4 *"].map((cron) => [cron, "is not valid"]),
  ["H * * * *", "has an H"],
  ["0 12 * * ? 2030", "names a year"],
  ["0 12 ? * 0 *", "1 to 7"],
  ...["0 70-2 * * *", "0 0 * * MON-FUN", "0 0 * * Mondays", "0 0 * Monday *"].map((cron) => [cron, "is not valid"]),
])("the expression %j is refused", (cron, message) => {
  expect(refusal(() => checkCron(cron))).toContain(message);
});

test.each(["New York", "EDT", "", "+05:00", "local", null])("the time zone %j is refused", (timezone) => {
  expect(refusal(() => checkZone(timezone))).toMatch(/^INVALID_ARGUMENT: timezone must be an IANA/);
});

test.each(
  Object.entries({
    "@daily": "0 0 * * *",
    "@Weekly ": "0 0 * * 0",
    "'0 9 * * *'": "0 9 * * *",
    "0 9 * * SAT-SUN": "0 9 * * 6,0",
    "0 9 * * Friday–Monday": "0 9 * * 5,6,0,1",
    "0 9 * * 7-2": "0 9 * * 0,1,2",
    "0 9 * Sept,march Tues, Thurs": "0 9 * SEP,MAR TUE,THU",
    "0 22-4/2 * NOV-FEB *": "0 22,0,2,4 * 11,12,1,2 *",
    // AWS and Quartz end with the year, and count Sunday as 1.
    "0 12 * * ? *": "0 12 * * *",
    "cron(15 10 ? * 2-6 *)": "15 10 * * 1-5",
    "0 8 ? * MON-FRI *": "0 8 * * MON-FRI",
    "0 8 ? * 6#3 *": "0 8 * * 5#3",
    "0 8 ? * 6L *": "0 8 * * 5L",
    "0 8 ? * 2/2 *": "0 8 * * 1-6/2",
    "0 0 12 ? * 1 *": "0 0 12 * * 0",
  }),
)("%j is stored as %j", (typed, stored) => {
  expect([checkCron(typed), checkCron(stored), warningAboutCron(stored)]).toEqual([stored, stored, undefined]);
});

// A schedule whose text changed would start from now, and lose the ticks that it has yet to make up for.
test.each([
  "0 9 * jan mon-fri",
  "0 0 12 * * ?",
  "0 0 12 ? * WED",
  "0 12 * * ?",
  "0 0 L * *",
  "0 0 * * FRIL",
  "*/60 * * * 1-7",
])("%j is stored as it is", (cron) => expect([checkCron(cron), warningAboutCron(cron)]).toEqual([cron, undefined]));

test.each([
  ["*/90 * * * *", "does not fire every 90 minutes"],
  ["0 0 12 ? * 2", "in Quartz 1 is Sunday"],
  ["0 9 * * 1-5 *", "1-5 means months"],
  ["0 12 * * ? *", "Define the schedule again"],
])("the stored expression %j is warned of", (cron, warning) => {
  expect(warningAboutCron(cron)).toContain(warning);
});

test("a zone that may not be the one meant is kept, and warned of", () => {
  expect(warningAboutZone(checkZone("BST"))).toMatch(/is read as Asia\/Dhaka.*"Europe\/London"/);
  expect(warningAboutZone(checkZone("est"))).toMatch(/has no summer time.*"America\/New_York"/);
  expect(warningAboutZone(checkZone("Etc/GMT+5"))).toContain("is UTC-5");
  for (const zone of ["UTC", "CET", "europe/london", "EST5EDT"])
    expect(warningAboutZone(checkZone(zone))).toBeUndefined();
  expect(checkZone(" America/New York ")).toBe("America/New_York");
  expect(refusal(() => checkZone("Berlin"))).toContain('"Europe/Berlin"');
});
