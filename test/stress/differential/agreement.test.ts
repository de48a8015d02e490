import { describe, expect, test } from "vitest";
import { judge } from "./agreement.js";
import type { Observation } from "./ledger.js";

/** Each posting is "label details", and optionally a key. */
function observed(postings: string[], more?: Partial<Observation>): Observation {
  return {
    postings: postings.map((text, index) => {
      const [label, details = "", key = `key ${index}`] = text.split(" ") as [string, ...string[]];
      return { kind: "pay", label, details: details.replace(",", ", "), key, at: 0 };
    }),
    status: "completed",
    value: [],
    startedAt: 0,
    notices: [],
    ...more,
  };
}

function verdict(run: Observation, plain: string[], hazard?: string) {
  const found = judge(run, { hazard, strict: true, clock: "virtual", plains: [observed(plain)] });
  return typeof found === "string" ? found : found.kind;
}

describe("the comparison with a plain run", () => {
  test.each([
    ["a repeat under one key", ["a 1 k", "a 1 k"], ["a 1"], "agrees"],
    ["a repeat under two keys", ["a 1", "a 1"], ["a 1"], "effect repeated"],
    ["one key for two amounts", ["a 1 k", "a 2 k"], ["a 1"], "key reused"],
    ["a missing effect", ["a 1"], ["a 1", "b 1"], "other effects"],
    ["branches in another order", ["f|1/a", "f|0/a", "z"], ["f|0/a", "f|1/a", "z"], "agrees"],
    ["one branch in another order", ["f|0/b", "f|0/a"], ["f|0/a", "f|0/b"], "other effects"],
    ["a branch that ends late", ["f|0/a", "z", "f|1/a"], ["f|0/a", "f|1/a", "z"], "other effects"],
    ["other random values", ["a ref(x)", "b ref(x)"], ["a ref(y)", "b ref(y)"], "agrees"],
    ["two random values for one", ["a ref(x)", "b ref(z)"], ["a ref(y)", "b ref(y)"], "other effects"],
    ["a time at another offset", ["a time(t,6)"], ["a time(t,5)"], "other effects"],
  ])("of %s", (_, run, plain, expected) => {
    expect(verdict(observed(run), plain)).toBe(expected);
  });

  test("accepts a stall only for a hazard, and only before a wrong effect", () => {
    const stalled = (postings: string[]) => observed(postings, { status: "stalled" });
    expect(verdict(stalled(["a 1"]), ["a 1", "b 1"], "a timer")).toBe("caught");
    expect(verdict(stalled(["a 1", "b 2"]), ["a 1", "b 1"], "a timer")).toBe("caught too late");
    expect(verdict(stalled(["a 1"]), ["a 1", "b 1"])).toBe("stalled with no hazard");
    expect(verdict(observed(["a 1"], { notices: ["odd"] }), ["a 1"])).toBe("warned with no hazard");
  });
});
