// The law: an execution agrees with the plain one, or its program has a hazard and it is caught.
import { book, comparable, type Fault, isUnfinished, type Observation } from "./ledger.js";

export type Clock = "virtual" | "real";

function firstDifference(kind: string, got: string[], wanted: string[]): Fault | undefined {
  for (let index = 0; index < Math.max(got.length, wanted.length); index++) {
    if (got[index] === wanted[index]) continue;
    return { kind, detail: `got ${got[index] ?? "no more"}, where plain code has ${wanted[index] ?? "no more"}` };
  }
}

export function unfinished(run: Observation): Fault | undefined {
  if (isUnfinished(run)) return { kind: "never ends", detail: `it is ${run.status}` };
}

export function disagreement(run: Observation, plain: Observation, clock: Clock): Fault | undefined {
  const [got, wanted] = [comparable(run, clock), comparable(plain, clock)];
  return (
    book(run.postings).fault ??
    unfinished(run) ??
    firstDifference("other effects", got.effects, wanted.effects) ??
    firstDifference("other result", [got.ending], [wanted.ending]) ??
    firstDifference("other timing", got.times, wanted.times)
  );
}

/** Whether a run that stopped early has done anything that the plain one does not do. */
function strayEffect(run: Observation, plain: Observation, clock: Clock): Fault | undefined {
  const effectsOf = (one: Observation) => comparable(one, clock).effects.map((line) => line.replace(/ref\(\d+\)/g, ""));
  const allowed = effectsOf(plain);
  const detail = book(run.postings).fault?.detail ?? effectsOf(run).find((line) => !allowed.includes(line));
  return detail === undefined ? undefined : { kind: "caught too late", detail };
}

export interface Case {
  hazard: string | undefined;
  strict: boolean;
  clock: Clock;
  /** The plain run in each environment. A run may have seen either, as long as it saw only one. */
  plains: Observation[];
}

/** `faultAgainst` says how the run differs from a plain one. */
export function judge(
  run: Observation,
  { hazard, strict, clock, plains }: Case,
  faultAgainst = (plain: Observation) => disagreement(run, plain, clock),
): Fault | "agrees" | "caught" {
  const inEvery = (find: (plain: Observation) => Fault | undefined) => {
    const faults = plains.map(find);
    return faults.includes(undefined) ? undefined : faults[0];
  };
  const stalled = run.status === "stalled";
  // A loop that swallows a cancellation is warned of, and must agree all the same.
  const notices = run.notices.filter((notice) => !notice.includes("refused as more of its work"));
  if (!stalled && notices.length === 0) return inEvery(faultAgainst) ?? "agrees";
  const detail = notices[0] ?? String(run.value);
  if (!hazard) return { kind: stalled ? "stalled with no hazard" : "warned with no hazard", detail };
  if (!strict) return "caught";
  if (stalled) return inEvery((plain) => strayEffect(run, plain, clock)) ?? "caught";
  const fault = inEvery(faultAgainst);
  return fault ? { kind: "not stalled under strict", detail: `${fault.detail}; ${detail}` } : "caught";
}
