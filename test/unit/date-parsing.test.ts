import { afterEach, expect, test, vi } from "vitest";
import { moment } from "../../runtime/dashboard/page/format.js";
import { checkPast, parseFuture } from "../../runtime/base/date-parsing.js";
import { refusal } from "../support/refusal.js";

const TIME = new Date("2026-12-21T15:00:00Z");
afterEach(() => void vi.unstubAllEnvs());

test.each(["2026-12-21", "2026/12/21", " 2026.12.21 ", "21 December 2026", "Dec 21st, 2026", "21-Dec-2026"])(
  "%j is a day in UTC",
  (text) => expect(checkPast(text, "since")).toEqual(new Date("2026-12-21T00:00Z")),
);

test.each([
  ...["2026-12-21T15:00Z", "2026-12-21t15:00:00,0z", "2026-12-21 15:00:00 UTC", "2026/12/21 3:00\u202fPM GMT"],
  ...["2026-12-21 15:00:00.000123+00", "2026-12-21 20:30:00+05:30", "2026-12-21 07:00:00 -0800 PST"],
  ...["Dec 21, 2026, 10:00:00.000 EST", "21 Dec 2026, 16:00:00.000 GMT+1", "Mon, 21 Dec 2026 15:00:00 GMT"],
  ...["Mon Dec 21 2026 16:00:00 GMT+0100 (Central European Standard Time)", "2026-12-22 12:00 am +09"],
  ...["Mon Dec 21 15:00:00 UTC 2026", "Mon Dec 21 16:00:00 2026 +0100", "2026-12-21T16:00+01:00[Europe/Oslo]"],
])("%j is that instant", (text) => {
  expect(checkPast(text, "since")).toEqual(TIME);
});

test.each(["UTC", "Asia/Kathmandu", "America/St_Johns"])(
  "a time as the dashboard shows it in %s is taken back",
  (zone) => {
    vi.stubEnv("TZ", zone);
    const shown = moment(TIME.toISOString());
    expect(shown).toContain(TIME.toLocaleTimeString("en-GB", { timeZone: zone }));
    expect(checkPast(shown, "since")).toEqual(TIME);
  },
);

test.each([
  ...["01/02/2026", "21.12.2026"].map((text) => [text, "its year first"]),
  ...["2026-12-21 15:00", "2026-12-21 15:00 BST", "2026-12-21 15:00 CST"].map((text) => [text, "its zone as"]),
  ...["2026-02-30", "2026-13-01", "2026-12-211", "Marx 1 2026", "2026-12-21 25:00Z", "2026-12-21 13:00 pm UTC"].map(
    (text) => [text, "a date such as"],
  ),
])("%j is refused", (text, cause) => {
  expect(refusal(() => checkPast(text, "since"))).toContain(cause);
});

test("a duration may say which way it counts, if that is the way", () => {
  expect([checkPast("1h ago", "since"), parseFuture("in 1h", "delay"), checkPast("now", "to")]).toEqual([
    36e5, 36e5, 0,
  ]);
  expect(refusal(() => parseFuture("1h ago", "delay"))).toContain('without "ago"');
  expect(refusal(() => checkPast("in 1h", "since"))).toContain("must be a duration");
});

test("a number is a duration, unless it can only be a timestamp", () => {
  const [now, century] = [Date.now(), 100 * 365 * 864e5];
  expect([36e5, now - 36e5, century].map((value) => checkPast(value, "since"))).toEqual([
    36e5,
    new Date(now - 36e5),
    century,
  ]);
});
