import { quote } from "../../base/argument-checks.js";
import { decode } from "../../codec/index.js";
import { describePart, differences, type Identity, SHALLOW } from "../../engine/inputs/call-inputs.js";
import { type Finding, place } from "../../engine/detection/finding-messages.js";
import { guardProcessEvents } from "../../engine/detection/uncaught-errors.js";
import { hasCode } from "../../base/errors.js";
import type { ClaimedRun, RunStatus } from "../../store/records.js";
import type { Definition } from "../../process/workflows/definition.js";
import { type Code, type Journal, replayAside, replayOnly, type ReplayOptions } from "../replay-only.js";

/** A run to try the loaded code on. */
export interface Subject {
  run: ClaimedRun & { status: RunStatus };
  journal: Journal;
}

/** What is wrong with a run under this code. The reason does not name the run, so runs with one cause have one text. */
export interface Objection {
  effect: "stall" | "fail" | "wait" | "vary" | "warn";
  reason: string;
}

/** What one replay came to. */
export interface Verdict {
  /** Why the run could not go on. */
  objection: Objection | undefined;
  findings: Finding[];
  calls: { id: string; location: string | null; identity: Identity }[];
  /** The run with the values that this replay had to make up, if any of it has been executed before. */
  again: Subject | undefined;
}

/** Replays one run's journal against the loaded code, once. */
export async function tryRun(code: Code, subject: Subject, retried = new Set<string>()): Promise<Verdict> {
  const { run, journal } = subject;
  guardProcessEvents();
  const verdict: Verdict = { objection: undefined, findings: [], calls: [], again: undefined };
  const thrown: unknown[] = [];
  const before = retried.size;
  const options: ReplayOptions = {
    definition: observed(code.registry.loaded.workflows.get(run.workflow)!, (error) => thrown.push(error)),
    asked: ({ id, location, inputs }) => void verdict.calls.push({ id, location, identity: inputs?.identity ?? {} }),
    warn: (_run, finding) => void verdict.findings.push(finding),
    replayAside: (copy, keep) => replayAside(code, copy, journal, keep),
    mayRetry: (_run, where) => retried.size < retried.add(where).size,
  };
  const { execution, departure } = await replayOnly(code, run, journal, options);
  if (departure?.kind === "hand-back" && retried.size > before) return tryRun(code, subject, retried);
  if (execution.replaying) verdict.again = { journal, run: { ...run, calls: execution.calls.keptText(run.calls) } };
  if (departure?.kind === "stall") verdict.objection = { effect: "stall", reason: departure.reason };
  else if (departure?.kind === "finish") verdict.objection = { effect: "fail", reason: failure(departure.payload) };
  // Only of these is it known that the old code did not throw at the end of the journal too.
  else if (thrown.length > 0 && (run.status === "suspended" || run.status === "completed")) {
    const what = thrown[0] instanceof Error ? quote(`${thrown[0].name}: ${thrown[0].message}`) : "a value";
    const reason = `at the end of its journal the code throws ${what}, where the old code did not.`;
    verdict.objection = { effect: "fail", reason };
  }
  return verdict;
}

/** The first call in which two replays of one journal differ, as it stands in a message. */
export function firstDifference({ calls: ours }: Verdict, { calls: theirs }: Verdict): string | undefined {
  for (let index = 0; index < Math.max(ours.length, theirs.length); index++) {
    const [one, other] = [ours[index], theirs[index]];
    const { id, location } = (one ?? other)!;
    if (one?.id !== other?.id) return `whether it calls ${id}${place(location)}`;
    const part = differences(one!.identity, other!.identity).find((name) => !name.endsWith(SHALLOW));
    if (part !== undefined) return `the ${describePart(part)} of ${id}${place(location)}`;
  }
  return undefined;
}

/** The same workflow, with an eye on what it throws. */
function observed(definition: Definition, onThrow: (error: unknown) => void): Definition {
  const enter: Definition["enter"] = (self, args) => {
    const outcome = definition.enter(self, args);
    Promise.resolve(outcome).catch(onThrow);
    return outcome;
  };
  return Object.assign(Object.create(definition) as Definition, { enter });
}

/** A replay only ends a run whose arguments the code refuses. */
function failure(payload: string): string {
  const error = decode(payload) as Error;
  if (!hasCode(error, "UNREADABLE_VALUE") || !error.cause) return error.message;
  return `its arguments can't be read. ${(error.cause as Error).message}`;
}
