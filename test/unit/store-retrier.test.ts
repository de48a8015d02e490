import { expect, test } from "vitest";
import { systemClock } from "../../runtime/base/clock.js";
import { defaultLogger } from "../../runtime/base/logger.js";
import { Retrier } from "../../runtime/process/store-retrier.js";

const lockTimeout = Object.assign(new Error("canceling statement due to lock timeout"), { code: "55P03" });

/** Each try waits ten seconds for a lock, and all before the last fail. */
function attemptWithTries(needed: number) {
  let tries = 0;
  const retrier = new Retrier({ ...systemClock, now: () => tries * 10_000 }, defaultLogger);
  return retrier.attempt(async () => {
    if (++tries < needed) throw lockTimeout;
    return tries;
  });
}

test("a call from outside a run waits out a lock, and is told of one that lasts", async () => {
  expect(await attemptWithTries(3)).toBe(3);
  await expect(attemptWithTries(4)).rejects.toMatchObject({
    code: "STORE_UNAVAILABLE",
    message: expect.stringContaining("locked for 30 seconds"),
    cause: lockTimeout,
  });
});
