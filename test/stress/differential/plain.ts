// The oracle: the program as JavaScript runs it, with no engine, on a virtual clock.
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { type Bank, type Observation, type Posting, receiptFor, takeAudit } from "./ledger.js";
import { setMachineClock, useEnvironment } from "./machine.js";
import { type Build, evaluate, FOLDER } from "./modules.js";
import type { Program } from "./program.js";
import type { Subject } from "./subject.js";

export const AUDIT_FILE = join(FOLDER, "audit.txt");
export const CLEAN_UP = ["release", "refund"];
const START = Date.UTC(2030, 0, 1);

export interface PlainRun extends Observation {
  /** How many operations it began, not counting clean-up. */
  operations: number;
  /** The times at which it had nothing to do but wait. */
  rests: number[];
  duration: number;
}

class CancelledError extends Error {}

/** With `cancelAt`, the operation of that number throws a CancelledError in place of doing anything. */
export async function runPlain(
  subject: Subject,
  program: Program,
  modules: Build,
  { cancelAt = -1, environment = 0 as 0 | 1 } = {},
): Promise<PlainRun> {
  const postings: Posting[] = [];
  const timers: { at: number; fire: () => void }[] = [];
  let [time, operations, keys] = [0, 0, 0];
  const setTimer = (fire: () => void, delay: number) => void timers.push({ at: time + Math.max(0, delay), fire });
  const begin = () => {
    if (operations++ === cancelAt) throw new CancelledError();
  };
  const wait = async (delay: number) => {
    begin();
    await new Promise<void>((resolve) => setTimer(resolve, delay));
  };
  const milliseconds = (length: number | "1h") => (length === "1h" ? 3_600_000 : length);

  const perdure = {
    CancelledError,
    configure: () => {},
    currentStep: () => ({ idempotencyKey: `key ${keys++}`, attempt: 1 }),
    step: async (_name: unknown, work: () => unknown) => work(),
    shield: async (work: () => unknown) => work(),
    now: () => new Date(),
    uuid: () => crypto.randomUUID(),
    sleep: (until: Date | number | "1h") => wait(until instanceof Date ? +until - Date.now() : milliseconds(until)),
    async receive(topic: string, options?: { timeout: number | "1h" }) {
      const message = program.messages.find((one) => one.topic === topic);
      await wait(message ? message.at - time : milliseconds(options?.timeout ?? Infinity));
      return message?.topic;
    },
    async start(workflow: (...args: unknown[]) => Promise<unknown>, args: unknown[]) {
      const result = workflow(...args);
      return { result: () => result };
    },
  };
  const bank: Bank = {
    async post(kind, label, details, key) {
      if (!CLEAN_UP.includes(kind)) begin();
      const posting = { kind, label, details: JSON.stringify(details), key, at: time };
      postings.push(posting);
      return receiptFor(posting);
    },
    acknowledge: () => wait(program.unit),
    pause: async () => {},
    retryDelay: program.unit,
    auditFile: AUDIT_FILE,
  };

  useEnvironment(environment);
  setMachineClock(() => START + time);
  let ending: Pick<Observation, "status" | "value"> | undefined;
  evaluate(
    modules,
    subject,
    { perdure, "./bank.js": { bank } },
    setTimer,
  )("order").then(
    (value) => (ending = { status: "completed", value }),
    (error) => (ending = { status: error instanceof CancelledError ? "cancelled" : "failed", value: error.message }),
  );
  const rests: number[] = [];
  for (await setImmediate(); !ending; await setImmediate()) {
    const next = timers.sort((a, b) => a.at - b.at).shift();
    if (!next || next.at === Infinity) throw new Error("The generated program never ends, even as plain code.");
    if (next.at > time) rests.push(time);
    time = next.at;
    next.fire();
  }
  setMachineClock(undefined);
  postings.push(...takeAudit(AUDIT_FILE));
  return { ...ending, postings, startedAt: START, notices: [], operations, rests, duration: time };
}
