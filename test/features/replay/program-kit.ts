// What generated workflows call, and the record of what they saw and did.
import { setTimeout } from "node:timers/promises";
import { configure, currentRun, currentStep, now } from "perdure";
import { currentExecution } from "../../../runtime/engine/current-context.js";
import { deriveNumber } from "../../../runtime/engine/replay/derived-values.js";

export { default as pLimit } from "p-limit";
export { default as pMap } from "p-map";
export { default as PQueue } from "p-queue";

/** By run: what its latest execution saw. */
export const traces = new Map<string, Trace>();
/** By run: the ids of the steps whose bodies ran. */
export const executed = new Map<string, string[]>();

function show(value: unknown) {
  return JSON.stringify(value, (_, part) => (part instanceof Error ? [part.message, part["errors"]] : part)) ?? "";
}

export class Trace {
  /** Each value, with the number of entries that had been delivered by then. */
  readonly seen: { after: number; text: string }[] = [];
  /** Outcomes that reached another call than their own. */
  readonly strays: string[] = [];
  private readonly state = currentExecution()!.state;
  private calls = 0;
  private open = true;

  constructor() {
    traces.set(currentRun().id, this);
  }

  see = <T>(value: T) => {
    if (this.open) this.seen.push({ after: this.state.length, text: `${now().getTime()} ${show(value)}` });
    return value;
  };

  /** A branch that depends on a value. */
  coin(value: unknown) {
    return deriveNumber(show(this.see(value))) < 0.5;
  }

  /** Different for every call in a run. */
  label(site: number) {
    return `site ${site}, call ${this.calls++}`;
  }

  own(label: string, call: (label: string) => Promise<string>) {
    const check = (outcome: string) => outcome.startsWith(`${label}:`) || this.strays.push(`${label} got ${outcome}`);
    const promise = call(label);
    promise.then(check, (error) => check(error.message)).then(this.see);
    return promise;
  }

  close() {
    this.open = false;
  }
}

/** Takes its time, and gives or throws something that is different in every run. */
export async function perform(label: string) {
  const { runId, id, attempt } = currentStep();
  executed.set(runId, [...(executed.get(runId) ?? []), id]);
  const draw = (purpose: string) => deriveNumber(runId, id, attempt, purpose);
  if (draw("slow") < 0.7) await setTimeout(draw("delay") * 6);
  if (draw("fail") < 0.12) throw new Error(`${label}: failed in ${runId}`);
  return `${label}: ${draw("value")}`;
}

export async function work(label: string) {
  "use step";
  return perform(label);
}

export async function retried(label: string) {
  "use step";
  await perform(label);
  return perform(label);
}
configure(retried, { retries: 2, retryDelay: 1 });

export async function child(label: string) {
  "use workflow";
  return work(label);
}
