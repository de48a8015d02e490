// The promise, as rules over the evidence. Each yields what breaks it.
import { isDeepStrictEqual as same } from "node:util";
import type { Effect, Evidence } from "./evidence.js";
import { ACCOUNTS, childrenOf, messagesOf, OPENING_BALANCE, type Order, postingsOf } from "./orders.js";

/** All that is known of one run. */
interface File extends Pick<Evidence, "effects" | "entries" | "messages" | "ledger"> {
  order: Order;
  /** The store may have lost commits, and with them outcomes that steps had acted on. */
  forgetful: boolean;
  run: Evidence["runs"][number] | undefined;
}

const tokensIn = (text: string | null | undefined): string[] => text?.match(/token-[\da-f-]{36}/g) ?? [];
const isComplete = ({ run }: File) => run?.status === "completed";

/** Each recorded step, with all its executions and the one whose outcome is in the journal. */
function recordedSteps({ entries, effects }: File) {
  return entries
    .filter((entry) => entry.kind === "step")
    .map(({ operation, payload }) => {
      const executions = effects.filter((effect) => effect.step === operation);
      return { operation, executions, recorded: executions.find(({ token }) => token === tokensIn(payload)[0]) };
    });
}

const rules: Record<string, (file: File) => Iterable<string>> = {
  *"no run is lost"(file) {
    if (!isComplete(file)) yield `is ${file.run?.status ?? "missing"} ${file.run?.output ?? ""}`;
  },

  // An outcome is committed under the claim that executed it, so it was in the journal before any later claim began.
  *"a recorded step never runs again"(file) {
    for (const { operation, executions, recorded } of recordedSteps(file)) {
      if (!recorded) continue;
      for (const { epoch, attempt } of executions) {
        const later = epoch > recorded.epoch || (epoch === recorded.epoch && attempt > recorded.attempt);
        if (later) yield `${operation} was recorded in epoch ${recorded.epoch}, and ran again in ${epoch}`;
      }
      const distinct = new Set(executions.map(({ epoch, attempt }) => `${epoch} ${attempt}`));
      if (distinct.size < executions.length) yield `${operation} made one attempt twice under one claim`;
    }
  },

  *"exactly one outcome is recorded and seen"(file) {
    const { entries, effects, run } = file;
    if (entries.some((entry, place) => entry.seq !== place)) yield "has a gap in its journal";
    if (new Set(entries.map((entry) => entry.operation)).size < entries.length) yield "has two entries of an operation";
    for (const { operation, recorded } of recordedSteps(file)) {
      if (!recorded) yield `${operation} has an outcome that no execution gave`;
    }
    const outcomes = entries
      .filter(({ kind }) => kind === "step" || kind === "transaction")
      .map(({ payload }) => tokensIn(payload)[0]);
    const binding = file.forgetful ? recordedSteps(file).flatMap(({ recorded }) => recorded ?? []) : effects;
    for (const { step, seen } of binding) {
      if (seen.some((token) => !outcomes.includes(token))) yield `${step} acted on an outcome that is not recorded`;
    }
    if (isComplete(file) && !same(tokensIn(run!.output).sort(), outcomes.sort())) {
      yield "has a result that is not made of its recorded outcomes";
    }
  },

  *"a step keeps its idempotency key"(file) {
    const steps = new Set(file.effects.map(({ step, start }) => (file.forgetful ? `${step} ${start}` : step)));
    const keys = new Set(file.effects.map((effect) => effect.key));
    const pairs = new Set(file.effects.map((effect) => `${effect.step} ${effect.key}`));
    if (pairs.size !== steps.size || pairs.size !== keys.size) yield `has ${keys.size} keys for ${steps.size} steps`;
  },

  *"a transaction takes effect once"(file) {
    if (!isComplete(file)) return;
    const rows = (postings) => postings.map(({ leg, account, amount }) => `${leg} ${account} ${amount}`).sort();
    if (!same(rows(file.ledger), rows(postingsOf(file.order)))) yield `has posted [${rows(file.ledger).join(", ")}]`;
    const recorded = file.entries
      .filter(({ kind }) => kind === "transaction")
      .map(({ payload }) => tokensIn(payload)[0]);
    if (!same(new Set(recorded), new Set(file.ledger.map((row) => row.token)))) {
      yield "has recorded another try of a transaction than the one that committed";
    }
  },

  *"a message arrives once"(file) {
    if (!isComplete(file)) return;
    const received: string[] = JSON.parse(file.run!.output!).messages;
    if (!same(received.toSorted(), messagesOf(file.order))) yield `has received [${received.join(", ")}]`;
    const taken = file.messages.filter((message) => message.taken !== null).length;
    if (file.messages.length !== received.length || taken !== received.length) {
      yield `has ${file.messages.length} messages stored, ${taken} taken and ${received.length} received`;
    }
  },

  *"a timer never fires early"({ entries, order }) {
    for (const { kind, took } of entries) if (kind === "sleep" && took < order.hold) yield `slept for ${took} ms`;
  },
};

function* wrongBalances(orders: Order[], { accounts }: Evidence) {
  const expected = Array<number>(ACCOUNTS).fill(OPENING_BALANCE);
  for (const { account, amount } of orders.flatMap(postingsOf)) expected[account] += amount;
  const actual = new Map(accounts.map(({ id, balance }) => [id, balance]));
  for (const [id, balance] of expected.entries()) {
    if (actual.get(id) !== balance) yield `account ${id} holds ${actual.get(id)}, not ${balance}`;
  }
}

function filesOf(orders: Order[], evidence: Evidence, forgetful: boolean) {
  const files = new Map<string, File>(
    orders.map((order) => [
      order.id,
      { order, forgetful, run: undefined, effects: [], entries: [], messages: [], ledger: [] },
    ]),
  );
  const strays = new Set<string>();
  const fileOf = (id: string) => files.get(id) ?? void strays.add(id);
  for (const run of evidence.runs) Object.assign(fileOf(run.id) ?? {}, { run });
  for (const part of ["effects", "entries", "messages", "ledger"] as const) {
    for (const row of evidence[part]) fileOf(row.run)?.[part].push(row as never);
  }
  return { files: [...files.values()], strays: [...strays] };
}

/**
 * Executions that began after a later step had been given this step's outcome. The rules allow that only to an earlier
 * claim: a worker that was about to begin the step when it was frozen or cut off, and whose outcome is refused.
 */
function stragglers(file: File): Effect[] {
  return recordedSteps(file).flatMap(({ executions, recorded }) => {
    const proof = file.effects.findIndex(({ seen }) => recorded && seen.includes(recorded.token));
    return executions.filter((execution) => proof >= 0 && file.effects.indexOf(execution) > proof);
  });
}

function followersOfLostOutcomes({ effects, entries }: File) {
  const kept = new Set(entries.flatMap(({ payload }) => tokensIn(payload)));
  return effects.filter(({ seen }) => seen.some((token) => !kept.has(token)));
}

export function judge(started: Order[], evidence: Evidence, forgetful = false) {
  const orders = started.flatMap((order) => [order, ...childrenOf(order)]);
  const { files, strays } = filesOf(orders, evidence, forgetful);
  const violations: Record<string, string[]> = {};
  for (const [name, rule] of Object.entries(rules)) {
    violations[name] = files.flatMap((file) => [...rule(file)].map((problem) => `${file.order.id} ${problem}`));
  }
  violations["no run is made up"] = strays;
  // It is judged by epochs, and a store that has forgotten a claim gives its epoch out again.
  if (forgetful) delete violations["a recorded step never runs again"];
  // A queue's slots are its runs that are stored as running.
  violations["no slot leaks"] = evidence.runs.filter(({ status }) => status === "running").map(({ id }) => id);
  violations["no money is made or lost"] = [...wrongBalances(orders, evidence)];

  const attempts = new Set(evidence.effects.map(({ run, step, attempt }) => `${run} ${step} ${attempt}`));
  const figures = {
    runs: files.filter(isComplete).length,
    executions: evidence.effects.length,
    repeats: evidence.effects.length - attempts.size,
    stragglers: files.flatMap(stragglers).length,
    forgotten: files.flatMap(followersOfLostOutcomes).length,
    postings: evidence.ledger.length,
  };
  return { violations, figures };
}

export type Verdict = ReturnType<typeof judge>;
