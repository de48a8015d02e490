// What a cancelled run must have done: what plain code does when one of its operations throws a CancelledError.
import { isDeepStrictEqual } from "node:util";
import { disagreement, unfinished } from "./agreement.js";
import type { KitRun } from "./kit-runs.js";
import { book, comparable, type Fault, type Observation, type Posting } from "./ledger.js";
import { CLEAN_UP } from "./plain.js";
import type { Program } from "./program.js";

const UNDO_TIME = 60_000;

/** What must hold however operations overlap. A charge is labelled `saga#part`, and a payout `loop#round`. */
export function brokenPromise(effects: Posting[]): Fault | undefined {
  const has = (kind: string, label: string) => effects.some((one) => one.kind === kind && one.label === label);
  for (const { kind, label } of effects) {
    const [whole, part] = label.split("#") as [string, string];
    const fault = (name: string) => ({ kind: name, detail: `${kind} ${label}` });
    if (kind === "hold" && !has("release", label)) return fault("hold not released");
    if (kind === "charge" && !has("confirm", whole) && !has("refund", label)) return fault("charge not refunded");
    if (kind === "release" && !has("hold", label)) return fault("undone wrongly");
    if (kind === "refund" && (!has("charge", label) || has("confirm", whole))) return fault("undone wrongly");
    if (kind === "payout" && part !== "0" && !has("payout", `${whole}#${Number(part) - 1}`)) {
      return fault("loop went on paying");
    }
  }
}

/** Work that began after the cancellation, in a program that lets the error through. */
function lateWork(run: KitRun, { traits }: Program): Fault | undefined {
  if (traits.has("swallows") || run.cancelledAt === undefined) return undefined;
  // A child hears a little later, and a step that a kill may have cut off is run again. Neither takes any time.
  const exact = !traits.has("children") && run.kills === 0;
  // A fallback is in a catch block, and a transfer is in the middle of its step.
  const spared = [...CLEAN_UP, "fallback", "transfer"];
  const { effects } = book(run.postings);
  // What follows a failure may be an undo, as in `.catch(refund)`, and the engine lets it run for a while.
  const failure = effects.findIndex(({ kind }) => kind === "decline");
  const late = effects.find(({ kind, at, late }, index) => {
    const mayUndo = failure >= 0 && index > failure && at <= run.cancelledAt! + UNDO_TIME;
    return !spared.includes(kind) && !mayUndo && (at > run.cancelledAt! || (exact && late));
  });
  return late && { kind: "work after the cancellation", detail: `${late.kind} ${late.label}` };
}

/**
 * `injected` has the plain run with the error thrown at each of its operations. It is absent where plain code has no
 * one answer: if operations overlap, or the error is swallowed.
 */
export function cancellationFault(
  run: KitRun,
  program: Program,
  plain: Observation,
  injected: Observation[] | undefined,
): Fault | undefined {
  const { effects, fault } = book(run.postings);
  const broken = fault ?? unfinished(run) ?? brokenPromise(effects) ?? lateWork(run, program);
  if (broken) return broken;
  if (run.status !== "cancelled") return disagreement(run, plain, "virtual");
  const got = comparable(run, "virtual").effects;
  // A parent does not wait for a child that has begun to clean up, and after a kill that shows.
  const arrange = (lines: string[]) => (program.traits.has("children") && run.kills > 0 ? lines.toSorted() : lines);
  const isLike = (one: Observation) => isDeepStrictEqual(arrange(comparable(one, "virtual").effects), arrange(got));
  if (!injected || [plain, ...injected].some(isLike)) return;
  return { kind: "other effects when cancelled", detail: `no plain run does just this: ${got.join("; ")}` };
}
