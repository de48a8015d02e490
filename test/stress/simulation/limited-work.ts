// The workflows of the seeds that are about limits on steps and on keys.
import { continueAsNew, currentStep, RetryableError, sleep, step } from "perdure";
import { Machine } from "./machine.js";

export const STEP_QUEUE = "api";
export const KEY_QUEUE = "keys";
const TIMEOUT = 60;

export interface Call {
  token: string;
  partition: string;
  takes: number;
  /** How many attempts fail, and say that they had no effect. */
  failures: number;
  atMostOnce: boolean;
  timesOut: boolean;
  /** Another step on the queue calls it. */
  nested: boolean;
}

async function attempt(call: Call) {
  const machine = Machine.current();
  const leave = machine.world.limits.enter(machine, call);
  await machine.delay(call.timesOut ? TIMEOUT + call.takes : call.takes);
  leave();
  if (currentStep().attempt <= call.failures) throw new RetryableError("planned", { retryAfter: call.takes });
}

function make(call: Call) {
  const { partition, atMostOnce, failures, timesOut, nested } = call;
  const place = { name: "call", queue: STEP_QUEUE, partition };
  const options = { ...place, atMostOnce, retries: failures, retryDelay: 5, timeout: timesOut ? TIMEOUT : undefined };
  return nested ? step(options, () => step(place, () => attempt(call))) : step(options, () => attempt(call));
}

/** Makes the calls of each round side by side. */
export async function calling(rounds: Call[][], cleanup: Call | undefined) {
  "use workflow";
  try {
    for (const calls of rounds) await Promise.all(calls.map((call) => make(call).catch(unlessForeseen)));
  } finally {
    if (cleanup) await make(cleanup).catch(unlessForeseen);
  }
}

function unlessForeseen(error: unknown) {
  if (!["IN_DOUBT", "TIMEOUT"].includes((error as { code: string }).code)) throw error;
}

async function touch(takes: number) {
  "use step";
  const machine = Machine.current();
  machine.world.limits.touched(currentStep().runId);
  await machine.delay(takes);
}

export async function keyed(takes: number, rounds: number): Promise<void> {
  "use workflow";
  await touch(takes);
  await sleep(takes * 10);
  await touch(takes);
  if (rounds > 1) await continueAsNew(takes, rounds - 1);
}
