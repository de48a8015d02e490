// The checker on a small, sound record, and on that record with one thing wrong.
import { expect, test } from "vitest";
import type { Evidence } from "./evidence.js";
import { ACCOUNTS, OPENING_BALANCE, type Order } from "./orders.js";
import { judge } from "./rules.js";

const order: Order = { id: "a", kind: "held", from: 0, to: 1, amount: 5, declined: false, flaky: false, hold: 100 };
const [first, second, posted, other] = [..."1234"].map((digit) => `token-${digit.repeat(36)}`);

function sound(): Evidence {
  const effect = { run: "a", attempt: 1, epoch: 2 };
  const entry = { run: "a", took: 100 };
  return {
    effects: [
      { ...effect, step: "consult#1", key: "k1", token: first, seen: [] },
      { ...effect, step: "consult#2", key: "k2", token: second, seen: [first, posted] },
    ],
    runs: [{ id: "a", status: "completed", output: JSON.stringify({ seen: [first, posted, second], messages: [] }) }],
    entries: [
      { ...entry, seq: 0, operation: "consult#1", kind: "step", payload: `"${first}"` },
      { ...entry, seq: 1, operation: "sleep#1", kind: "sleep", payload: "" },
      { ...entry, seq: 2, operation: "post#1", kind: "transaction", payload: `"${posted}"` },
      { ...entry, seq: 3, operation: "consult#2", kind: "step", payload: `"${second}"` },
    ],
    messages: [],
    ledger: [
      { run: "a", leg: "debit", account: 0, amount: -5, token: posted },
      { run: "a", leg: "credit", account: 1, amount: 5, token: posted },
    ],
    accounts: Array.from({ length: ACCOUNTS }, (_, id) => ({ id, balance: OPENING_BALANCE + ([-5, 5][id] ?? 0) })),
  };
}

function verdict(change: (evidence: Evidence) => unknown) {
  const evidence = sound();
  change(evidence);
  const { violations, figures } = judge([order], evidence);
  return { broken: Object.keys(violations).filter((rule) => violations[rule].length > 0), figures };
}

const again = (evidence: Evidence, epoch: number) => ({ ...evidence.effects[0], token: other, epoch });

test("a step may run again if its outcome was not committed", () => {
  const { broken, figures } = verdict((e) => e.effects.unshift(again(e, 1)));
  expect([broken, figures]).toMatchObject([[], { runs: 1, repeats: 1, stragglers: 0 }]);
});

test("a step that a superseded worker begins late is counted", () => {
  const { broken, figures } = verdict((e) => e.effects.push(again(e, 1)));
  expect([broken, figures]).toMatchObject([[], { stragglers: 1 }]);
});

test.each<[string, string, (evidence: Evidence) => unknown]>([
  ["no run is lost", "a missing run", (e) => e.runs.pop()],
  ["no run is lost", "a run that sleeps on", (e) => (e.runs[0].status = "suspended")],
  ["no run is made up", "a second run", (e) => e.runs.push({ ...e.runs[0], id: "b" })],
  ["a recorded step never runs again", "a later claim's execution", (e) => e.effects.push(again(e, 3))],
  ["a recorded step never runs again", "two executions in one claim", (e) => e.effects.push(again(e, 2))],
  ["exactly one outcome is recorded and seen", "an unrecorded outcome", (e) => (e.effects[1].seen = [other])],
  ["exactly one outcome is recorded and seen", "a gap", (e) => e.entries[3].seq++],
  ["a step keeps its idempotency key", "a new key", (e) => e.effects.unshift({ ...again(e, 1), key: "k3" })],
  ["a transaction takes effect once", "a double posting", (e) => e.ledger.push(...e.ledger)],
  ["a transaction takes effect once", "another try's rows", (e) => (e.ledger[0].token = other)],
  ["a message arrives once", "a message left over", (e) => e.messages.push({ run: "a", taken: null })],
  ["a timer never fires early", "a short sleep", (e) => e.entries[1].took--],
  ["no money is made or lost", "a cent too much", (e) => e.accounts[7].balance++],
])("“%s” is broken by %s", (rule, _, change) => {
  expect(verdict(change).broken).toEqual([rule]);
});
