import fc from "fast-check";
import { expect, test } from "vitest";
import { duration, relative, visible } from "../../runtime/dashboard/page/format.js";
import { Scale } from "../../runtime/dashboard/page/timeline-scale.js";

const DAY = 86_400_000;

const work = (from: number, to: number) => ({ from, to, busy: true });
const cuts = (scale: Scale) => scale.stretches.map(({ cut }) => cut);

test("a slow step is drawn to scale, unless nothing else could be seen", () => {
  const scale = new Scale([work(0, 1000), work(1000, 10_000)]);
  expect([0, 1000, 10_000].map((time) => scale.place(time))).toEqual([0, 0.1, 1]);
  expect(cuts(new Scale([work(0, 1000), work(1000, DAY)]))).toEqual([false, true]);
});

test("long waits are cut, and the steps around them keep their proportions", () => {
  const scale = new Scale([work(0, 100), work(DAY, DAY + 300), { from: DAY + 300, to: DAY + 5000, busy: false }]);
  const [before, wait, after] = scale.stretches;
  expect(cuts(scale)).toEqual([false, true, false, true]);
  expect(wait!.width).toBeLessThan(0.2);
  expect(after!.width / before!.width).toBeCloseTo(3);
});

test("any times keep their order, within the axis", () => {
  const time = fc.oneof(fc.nat(50), fc.nat(5000), fc.nat(400 * DAY));
  const span = fc.tuple(time, time, fc.boolean()).map(([from, length, busy]) => ({ from, to: from + length, busy }));
  fc.assert(
    fc.property(fc.array(span), (spans) => {
      const scale = new Scale(spans);
      const times = spans.flatMap(({ from, to }) => [from, to]).sort((a, b) => a - b);
      const places = times.map((one) => scale.place(one));
      expect(places.every((place, index) => place >= (places[index - 1] ?? 0) && place <= 1 + 1e-9)).toBe(true);
      for (const one of times) expect(scale.timeAt(scale.place(one))).toBeCloseTo(one, -1);
    }),
  );
});

test("durations show their two largest units", () => {
  const shown = [-5, 340, 1250, 59_999, 60_000, 303_000, 2 * DAY + 14_400_000].map(duration);
  expect(shown).toEqual(["0ms", "340ms", "1.2s", "59.9s", "1m", "5m 3s", "2d 4h"]);
  expect([relative(0, 500), relative(0, 90_000), relative(3 * DAY, 0)]).toEqual(["just now", "1m ago", "in 3d"]);
});

test("characters that hide or turn text are spelled out", () => {
  expect(visible("a\u202eb\0\ud83d\n😀")).toBe("a\\u202eb\\u0000\\ud83d\n😀");
});
