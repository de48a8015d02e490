import { expect, test } from "vitest";
import { flatness, type Sample } from "./flatness.js";
import { Program } from "../../support/processes.js";
import { onBothStores } from "../../support/stores.js";

const subject = new URL("./soak-subject.ts", import.meta.url);
const growing = (samples: Sample[]) =>
  Object.entries(flatness(samples)).flatMap(([name, { flat }]) => (flat ? [] : [name]));

onBothStores(
  "a busy worker",
  (store) => {
    test("holds no more after 1,600 finished runs and 400 idle polls", { timeout: 180_000 }, async () => {
      const program = new Program(subject, ["8", "200", "50", "0"], { ...store.env, NODE_OPTIONS: "--expose-gc" });
      expect([await program.exited, program.stderr]).toEqual([0, ""]);
      const samples = program.lines.map((line) => JSON.parse(line));
      expect(samples.at(-1)).toMatchObject({ runs: 1600, polls: 400 });
      expect(growing(samples), program.stdout).toEqual([]);
    });
  },
  false,
);

test.each([
  ["heap", { heap: 200_000 }],
  ["memory", { rss: 20e6 }],
  ["files", { files: 1 }],
  ["connections", { connections: 1, files: 1 }],
])("the verdict notices a leak of %s", (name, leak) => {
  const samples = Array.from({ length: 8 }, (_, round) => {
    const sample = { runs: round, polls: round, heap: 9e6, rss: 90e6, connections: 8, files: 30 };
    for (const [measure, amount] of Object.entries(leak)) sample[measure] += round * amount;
    return sample;
  });
  expect(growing(samples)).toEqual([name]);
});
