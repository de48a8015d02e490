import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Bundle, range } from "./bundle.js";
import { mutate, mutations } from "./mutations.js";
import { FORGETS_EVERY } from "./record.js";
import type { Outcome } from "./simulator.js";
import { STRIKES } from "./weather.js";

const SLOW = 300_000;

describe("the simulation", { timeout: SLOW }, () => {
  let bundle: Bundle;
  let outcomes: Outcome[];

  beforeAll(async () => {
    bundle = await Bundle.build();
    outcomes = await bundle.simulate({ seeds: range(1, 400) });
  }, SLOW);
  afterAll(() => bundle.remove());

  test("finds no violation; `npm run simulate -- --seed <seed>` shows one", () => {
    expect(outcomes).toHaveLength(400);
    expect(
      outcomes.filter(({ violation }) => violation).map(({ seed, violation }) => ({ seed, ...violation })),
    ).toEqual([]);
  });

  test("injects every fault, records every operation, and reaches every status and limit", () => {
    const happened = new Set(outcomes.flatMap(({ counts }) => counts.map(([kind]) => kind)));
    const expected = {
      injected: [
        ...STRIKES,
        ...["call refused", "call rolled back", "commit unacknowledged", "commit late", "slow request or reply"],
        ...[
          "lost notification",
          "clock skew",
          "cancel gently",
          "cancel by force",
          "deploy",
          "rollback",
          "queue paused",
          "failover",
        ],
      ],
      recorded: [
        ...["step", "transaction", "sleep", "child", "start", "result", "waitFirst", "patch", "cancel", "timeout"],
        ...["send", "sendMany", "receive", "setEvent", "getEvent", "writeStream", "closeStream", "readStream"],
      ],
      status: [
        "delayed",
        "queued",
        "running",
        "suspended",
        "interrupted",
        "stalled",
        "completed",
        "failed",
        "cancelled",
      ],
      exercised: [
        ...["replay", "step retried", "unrecorded attempt repeated", "continueAsNew", "resume", "schedule tick"],
        ...["request", "query", "hook value", "webhook"],
        ...["retention", "delete of a finished run", "delete of an unfinished run", "delete refused", "recover"],
        ...["fork with entries", "fork without entries", "move of finished runs", "move of unfinished runs"],
        ...["interruption without recovery", "run without a journal", "start-over without a journal"],
        ...["replace by id", "replace by key", "start refused"],
        ...["takeover from a dead worker", "takeover from a living worker"],
        ...["concurrency", "workerConcurrency", "partitionConcurrency", "rateLimit"].map((limit) => `${limit} reached`),
        ...["concurrency", "workerConcurrency", "partitionConcurrency", "rateLimit", "partitionRateLimit"].map(
          (limit) => `${limit} reached by steps`,
        ),
        ...["run waited for its key", "step in doubt"],
      ],
    };
    const kinds = Object.entries(expected).flatMap(([group, names]) => names.map((name) => `${group}: ${name}`));
    expect(kinds.filter((kind) => !happened.has(kind))).toEqual([]);
  });

  test("gives a seed the same trace in another process, after other seeds", async () => {
    const sample = outcomes.filter(({ seed }) => seed % 5 === 0).reverse();
    const again = await bundle.simulate({ seeds: sample.map(({ seed }) => seed), trace: true });
    expect(again.map(({ digest }) => digest)).toEqual(sample.map(({ digest }) => digest));
    expect(new Set(again.map(({ digest }) => digest)).size).toBe(sample.length);
  });

  test("fails when a step does not wait for the commit before it", async () => {
    const mutant = await Bundle.build(mutations.find(({ name }) => name === "effect-before-commit")!);
    const results = await mutant.simulate({ seeds: range(1, 20) }).finally(() => mutant.remove());
    expect(results.map(({ violation }) => violation?.check)).toContain("effect-before-commit");
  });

  test("fails when a commit is taken from a worker that knows what the store has forgotten", async () => {
    const mutant = await Bundle.build(mutations.find(({ name }) => name === "commit-needs-no-witness")!);
    const seeds = range(1, 12).map((index) => index * FORGETS_EVERY);
    const results = await mutant.simulate({ seeds }).finally(() => mutant.remove());
    expect(results.map(({ violation }) => violation?.check)).toContain("forgetting");
  });

  test.each(mutations)("can still apply the mutation $name", (mutation) => {
    const source = readFileSync(new URL(`../../../${mutation.file}`, import.meta.url), "utf8");
    expect(mutate(source, mutation)).not.toBe(source);
    expect(() => mutate(source.replace(mutation.from, ""), mutation)).toThrow("no longer applies");
  });
});
