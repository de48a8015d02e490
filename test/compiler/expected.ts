import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { type Outcome, annotationsOf, fixtures, printed, sourcesOf } from "./project.js";

export const corpus = sourcesOf("corpus");

/** What the corpus prints, but for its clocks and random values. */
export const results = {
  circular: [2, "started"],
  classes: "Anonymous",
  control: [2, 4, [6, 8], 10, 12, [{ status: "fulfilled", value: 14 }], 16, ["twice"], true, 18, 2, 4, 20],
  defaults: ["a", "b", "c"],
  functions: "the user's own",
  lowered: [3, ["class string", "load", "disposed"]],
  nested: 3112,
  noImports: "alone",
  objects: ["invoice", "tax", 1],
  stack: "stack.ts:7",
  wholeFile: [2, "listed", 4, "plain", "last"],
};

/** Fingerprints are stored with runs, so no toolchain and no release may change them. */
const fingerprints = JSON.parse(readFileSync(join(fixtures, "fingerprints.json"), "utf8"));

/** Checks a run of the corpus on the recorder. */
export function expectRecorded(outcome: Outcome) {
  const [values, record] = printed(outcome) as [object, { sites: string[]; fingerprints: Record<string, string> }];
  const rewrites = {
    times: Array(7).fill(1000),
    text: true,
    randoms: Array(3).fill(0.25),
    ids: Array(5).fill("uuid"),
    distinctInSteps: 4,
  };
  expect(values).toEqual({ ...results, rewrites, told: ["captures", "callbacks", "kept"] });
  expect(record.sites).toEqual(annotationsOf(corpus));
  expect(record.fingerprints).toEqual(fingerprints);
}

/** Checks a run of the corpus on the real runtime. */
export function expectDurable(outcome: Outcome) {
  const [{ rewrites, ...values }] = printed(outcome) as [{ rewrites: Record<string, unknown[]> }];
  expect(values).toEqual(results);
  // One step changes its argument, to show that it has a copy. Nothing else is warned of.
  expect(outcome.stderr).toMatch(
    /^perdure: .*mutate#1 \(at src\/functions\.ts:\d+\) changed one of its arguments.*\n$/,
  );
  // A run's clock stands still between its operations.
  const distinct = (["times", "randoms", "ids"] as const).map((name) => new Set(rewrites[name]).size);
  expect(distinct).toEqual([1, 3, 5]);
}
