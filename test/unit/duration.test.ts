import fc from "fast-check";
import { expect, test } from "vitest";
import { toMilliseconds } from "../../runtime/base/duration.js";
import { refusal } from "../support/refusal.js";

test.each([
  ...Object.entries({ "250ms": 250, "90s": 90_000, "5m": 300_000, "1.5h": 5_400_000, "7d": 604_800_000 }),
  ...Object.entries({ "2w": 1_209_600_000, "3 days": 259_200_000, "1h30m": 5_400_000, " 1 Hour 1 sec ": 3_601_000 }),
  ...Object.entries({ "1.1h": 3_960_000, ".5s": 500, "0.1ms": 1, "0s": 0 }),
  ...Object.entries({ P1D: 86_400_000, PT5M: 300_000, P1W: 604_800_000, P1DT1H30M: 91_800_000, "PT0,5S": 500 }),
  ...Object.entries({ P0Y0M0DT0H1M0S: 60_000, "1 hour, 30 minutes": 5_400_000, "1h, 1m and 1s": 3_661_000 }),
  [0.2, 1],
  [-0, 0],
])("%j is %i ms", (value, expected) => {
  expect(toMilliseconds(value, "delay")).toBe(expected);
});

test.each([
  -1,
  NaN,
  Infinity,
  8.64e15,
  null,
  undefined,
  5n,
  new Date(),
  "",
  "s",
  "-1s",
  "1e3s",
  "1,5h",
  "1h30",
  "1s1h",
  "1s1s",
  ...["P", "PT", "P1DT", "P1H", "-PT5M", "1h,", "1h and", "1h ago", "minute"],
])("%o is refused", (value) => {
  expect(refusal(() => toMilliseconds(value, "delay"))).toMatch(/^INVALID_ARGUMENT: delay must be a duration/);
});

test("a bare number and months get their own advice", () => {
  expect(refusal(() => toMilliseconds("30", "delay"))).toContain('"30ms" or "30s"');
  for (const text of ["1 month", "1M", "2y", "P1M", "P1Y2D"])
    expect(refusal(() => toMilliseconds(text, "delay"))).toContain("months");
});

test("any duration, written in units or in thousandths, comes back exactly", () => {
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 1e12 }), fc.constantFrom("", " "), (ms, gap) => {
      const part = (size, count, unit) => `${Math.floor(ms / size) % count}${gap}${unit}`;
      const parts = [part(864e5, Infinity, "d"), part(36e5, 24, "h"), part(6e4, 60, "m"), part(1, 6e4, "ms")];
      expect(toMilliseconds(parts.join(gap), "delay")).toBe(ms);
      expect(toMilliseconds(`${(ms / 1000).toFixed(3)}s`, "delay")).toBe(ms);
    }),
  );
});

test("anything is refused clearly, or gives a valid deadline", () => {
  const nearly = fc.string({ unit: fc.constantFrom("1", "99999", ".", "-", " ", "s", "m", "h", "w") });
  fc.assert(
    fc.property(fc.oneof(nearly, fc.double(), fc.anything()), (value) => {
      try {
        const ms = toMilliseconds(value, "delay");
        return Number.isInteger(ms) && ms >= 0 && new Date(Date.now() + ms).getTime() > 0;
      } catch (error) {
        return error.code === "INVALID_ARGUMENT" && error.message.startsWith("delay must be");
      }
    }),
    { numRuns: 1000 },
  );
});
