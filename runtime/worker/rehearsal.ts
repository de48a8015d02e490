import { quote } from "../arguments.js";
import type { Clock } from "../clock.js";
import { decode } from "../codec/index.js";
import type { Host } from "../engine/host.js";
import { containRejections } from "../engine/rejections.js";
import { hasCode } from "../errors.js";
import type { Settings } from "../settings.js";
import type { ClaimedRun, Departure, ReplayEntry, RunStatus } from "../store/records.js";
import type { Store } from "../store/store.js";
import { readRuns, type RunReading, type Scope, unfinishedIds } from "../store/unfinished.js";
import { admit } from "./admit.js";
import type { Definition } from "./definition.js";
import type { Registry } from "./registry.js";

const RUNS_AT_ONCE = 100;
/** How often a run that was rewritten while it was being read is read again. */
const READINGS = 10;

/** The loaded code, and what it would run with. */
export interface Code {
  settings: Settings;
  registry: Registry;
  clock: Clock;
}

type Stage = Code & { store: Store };
/** Gives a page of the journal, from this entry on. */
type Journal = (seq: number) => Promise<ReplayEntry[]>;

/** Why a run could not go on. The reason does not name the run, so runs with one cause have one text. */
export interface Objection {
  effect: "stall" | "fail" | "wait";
  reason: string;
}

export interface Finding extends Objection {
  workflow: string;
  runs: string[];
}

export interface Report {
  checked: number;
  /** The commonest first. */
  findings: Finding[];
  /** How many runs only a worker of another version may take, by that version. */
  pinned: Map<string, number>;
}

/** Replays every unfinished run. No step is executed, and nothing is written. */
export async function rehearseAll(
  stage: Stage,
  scope: Scope,
  onProgress: (done: number, total: number) => void,
): Promise<Report> {
  const ids = await unfinishedIds(stage.store, scope);
  const findings = new Map<string, Finding>();
  const pinned = new Map<string, number>();
  const version = stage.settings.appVersion ?? stage.registry.loaded.version;
  let checked = 0;
  for (let from = 0; from < ids.length; from += RUNS_AT_ONCE) {
    const runs: RunReading[] = [];
    for (const run of await readRuns(stage.store, ids.slice(from, from + RUNS_AT_ONCE))) {
      if (run.ended) continue;
      if ((run.pinnedVersion ?? version) === version) runs.push(run);
      else pinned.set(run.pinnedVersion!, (pinned.get(run.pinnedVersion!) ?? 0) + 1);
    }
    checked += runs.length;
    const objections = await Promise.all(runs.map((run) => rehearseMoving(stage, run)));
    runs.forEach(({ id, workflow }, index) => {
      const objection = objections[index];
      if (!objection) return;
      // Runs in different rounds of one loop have one cause.
      const cause = JSON.stringify([workflow, objection.reason.replace(/#\d+/g, "#")]);
      if (!findings.has(cause)) findings.set(cause, { workflow, ...objection, runs: [] });
      findings.get(cause)!.runs.push(id);
    });
    onProgress(Math.min(ids.length, from + RUNS_AT_ONCE), ids.length);
  }
  return { checked, findings: [...findings.values()].sort((a, b) => b.runs.length - a.runs.length), pinned };
}

/**
 * A journal that only grows can be read at leisure. But a run that continues as new, or is deleted and started again,
 * may have been read half as one and half as the other, so an objection counts only if the run is still the same.
 */
async function rehearseMoving(stage: Stage, run: RunReading, reading = 1): Promise<Objection | undefined> {
  const objection = await rehearse(stage, run, (seq) => stage.store.journals.read(run.id, seq));
  if (!objection) return undefined;
  const [latest] = await readRuns(stage.store, [run.id]);
  if (!latest || latest.ended) return undefined;
  if (latest.seed === run.seed && latest.input === run.input && latest.length >= run.length) return objection;
  if (reading < READINGS) return rehearseMoving(stage, latest, reading + 1);
  return { effect: "stall", reason: "it kept starting over while it was read, and never replayed. Check again." };
}

/** Replays one run's journal against the loaded code. */
export async function rehearse(
  code: Code,
  run: ClaimedRun & { status: RunStatus },
  journal: Journal,
): Promise<Objection | undefined> {
  const missing = missingCode(code.registry, run);
  if (missing) return { effect: "wait", reason: missing };
  containRejections();
  const thrown: unknown[] = [];
  const definition = observed(code.registry.loaded.workflows.get(run.workflow)!, (error) => thrown.push(error));
  const departure = await new Promise<Departure | undefined>((resolve, reject) => {
    // Whether a recovery is allowed says nothing about the code.
    admit({ ...run, interrupted: false }, hostFor(code, journal, resolve, reject), code, code.clock.now(), definition);
  });
  if (departure?.kind === "stall") return { effect: "stall", reason: departure.reason };
  if (departure?.kind === "finish") return { effect: "fail", reason: failure(departure.payload) };
  // Only of these is it known that the old code did not throw at the end of the journal too.
  if (thrown.length === 0 || (run.status !== "suspended" && run.status !== "completed")) return undefined;
  const [error] = thrown;
  const what = error instanceof Error ? quote(`${error.name}: ${error.message}`) : "a value";
  return { effect: "fail", reason: `at the end of its journal the code throws ${what}, where the old code did not.` };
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

function missingCode({ loaded, instances }: Registry, { workflow, instance }: ClaimedRun): string | undefined {
  if (!loaded.workflows.has(workflow)) {
    return (
      loaded.conflicts.get(workflow)?.message ??
      `no workflow of that name is loaded. Import its module, or if it was renamed, keep the old name with configure(fn, { name: ${quote(workflow)} }).`
    );
  }
  if (instance === null || instances.has(instance)) return undefined;
  return `no object is registered as ${quote(instance)}. Call registerInstance() as the module loads.`;
}

/** A rehearsal only ends a run whose arguments the code refuses. */
function failure(payload: string): string {
  const error = decode(payload) as Error;
  if (!hasCode(error, "UNREADABLE_VALUE") || !error.cause) return error.message;
  return `its arguments can't be read. ${(error.cause as Error).message}`;
}

function hostFor(
  { settings, registry, clock }: Code,
  journal: Journal,
  departed: (departure: Departure | undefined) => void,
  failed: (error: unknown) => void,
): Host {
  const unreachable = (): never => {
    throw new Error("A rehearsal went on past the end of its journal.");
  };
  return {
    rehearsal: true,
    // It has no store, so nothing that the workflow calls can write.
    runtime: { settings, registry, clock, mocks: new Map() },
    clock,
    logger: settings.logger,
    lease: Infinity,
    suspendAfter: Infinity,
    refusal: "",
    commit: (outbox) =>
      clock.soon(() => {
        outbox.take();
        outbox.settle(true);
      }),
    readJournal(_runId, seq) {
      const page = journal(seq);
      // The engine would take an outage for a gap in the journal.
      page.catch(failed);
      return page;
    },
    watch: unreachable,
    cancelChildren: unreachable,
    departed: (_run, departure) => departed(departure),
  };
}
