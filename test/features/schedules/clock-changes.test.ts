import { runs, schedules } from "perdure";
import { launchTest } from "perdure/testing";
import { expect, onTestFinished, test } from "vitest";

async function tick() {
  "use workflow";
}

test.each([
  ["30 1 * * *", "03-09T00:00", "3d", ["09T06:30", "10T06:30", "11T05:30"]],
  ["30 2 * * *", "03-09T00:00", "3d", ["09T07:30", "10T07:30", "11T06:30"]],
  ["30 1 * * *", "11-02T00:00", "3d", ["02T05:30", "03T05:30", "04T06:30"]],
  ["30 2 * * *", "11-02T00:00", "3d", ["02T06:30", "03T07:30", "04T07:30"]],
  ["*/30 * * * *", "11-03T04:59", "2h", ["03T05:00", "03T05:30", "03T06:00", "03T06:30"]],
] as const)(
  "a worker that lives through a clock change fires %s in New York, from %s",
  async (cron, from, span, at) => {
    const kit = await launchTest({ now: new Date(`2024-${from}Z`) });
    onTestFinished(() => kit.close());
    await schedules.define("ticks", tick, { cron, timezone: "America/New_York" });
    await kit.advance(span);
    const fired = await runs.list({ status: "completed", order: "oldest" });
    expect(fired.map((run) => run.createdAt.toISOString().slice(8, 16))).toEqual(at);
  },
);
