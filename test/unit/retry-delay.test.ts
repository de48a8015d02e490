import { RetryableError, step } from "perdure";
import { launchTest } from "perdure/testing";
import { expect, onTestFinished, test } from "vitest";
import { checkStepOptions } from "../../runtime/config/step-and-workflow-options.js";
import { retryDelayOf } from "../../runtime/engine/steps/retry-delay.js";

function range(jitter: unknown, error: unknown, failures: number) {
  const settings = checkStepOptions({ jitter, maxRetryDelay: "10s" }, "the options");
  return [0, 1].map((drawn) => retryDelayOf(settings, error, { failures, now: 0, draw: () => drawn }));
}

test("jitter shortens the usual wait, also at its limit, and lengthens one that was asked for", () => {
  expect(range(false, "error", 3)).toEqual([8000, 8000]);
  expect(range(true, "error", 3)).toEqual([8000, 4000]);
  expect(range(1, "error", 9)).toEqual([10_000, 0]);
  expect(range(0.25, new RetryableError("", { retryAfter: "1m" }), 2)).toEqual([60_000, 61_000]);
});

test.for([-0.1, 2, NaN, "full"])("a jitter of %s is refused", (jitter) => {
  expect(() => range(jitter, "error", 0)).toThrow("jitter in the options must be true, false or a number from 0 to 1");
});

async function flaky() {
  "use workflow";
  const began = Date.now();
  await step({ name: "call", retries: 1, retryDelay: "1h", jitter: true }, () => Promise.reject("down")).catch(String);
  return (Date.now() - began) / 3_600_000;
}

test("runs that fail together are retried at different times", async () => {
  const kit = await launchTest();
  onTestFinished(() => kit.close());
  const hours = await Promise.all(Array.from({ length: 10 }, flaky));
  expect(hours.filter((hour) => hour < 0.5 || hour > 1)).toEqual([]);
  expect(new Set(hours).size).toBeGreaterThan(5);
});
