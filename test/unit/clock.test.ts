import { expect, test } from "vitest";
import { systemClock } from "../../runtime/base/clock.js";

test("a UUID made for a time is of version 7, sorts by that time, and is new each time", () => {
  const ids = [0, 15, 16, 2 ** 32, 1_800_000_000_000, 1_800_000_000_001].map((time) => systemClock.uuid(time));
  expect(ids).toEqual(ids.toSorted());
  for (const id of ids) expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  expect(systemClock.uuid(0)).not.toBe(ids[0]);
});
