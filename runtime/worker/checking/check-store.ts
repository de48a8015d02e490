import { finishedSample } from "../../store/runs/sample-finished-runs.js";
import type { Store } from "../../store/store.js";
import { readRuns, type RunReading, type Scope, unfinishedIds } from "../../store/runs/read-for-replay-check.js";
import type { Code } from "../replay-only.js";
import { checkRuns } from "./check-runs.js";
import type { Objection } from "./replay-one-run.js";

const RUNS_AT_ONCE = 100;
/** How often a run that was rewritten while it was being read is read again. */
const READINGS = 10;

const RESTLESS: Objection = {
  effect: "stall",
  reason: "it kept starting over while it was read, and never replayed. Check again.",
};

type Stage = Code & { store: Store };

/** Runs with one cause. */
export interface Group extends Objection {
  workflow: string;
  /** These have finished, and stand for runs that will take the same path. */
  finished?: true;
  runs: string[];
}

export interface Report {
  /** How many unfinished runs were replayed, and how many finished ones. */
  checked: number;
  sampled: number;
  /** What fails the check, the commonest first. */
  findings: Group[];
  /** What does not. */
  warnings: Group[];
  /** How many runs only a worker of another version may take, by that version. */
  pinned: Map<string, number>;
}

/** Replays every unfinished run, and a sample of the finished. No step is executed, and nothing is written. */
export async function checkStore(
  stage: Stage,
  scope: Scope & { unfinishedOnly?: boolean },
  onProgress: (done: number, total: number) => void,
): Promise<Report> {
  const unfinished = await unfinishedIds(stage.store, scope);
  const sample = new Set(scope.unfinishedOnly ? [] : await sampleOf(stage, scope));
  const ids = [...new Set([...unfinished, ...sample])];
  const groups = new Map<string, Group>();
  const report: Report = { checked: 0, sampled: 0, findings: [], warnings: [], pinned: new Map() };
  const version = stage.settings.appVersion ?? stage.registry.loaded.version;
  for (let from = 0; from < ids.length; from += RUNS_AT_ONCE) {
    const runs: RunReading[] = [];
    for (const run of await readRuns(stage.store, ids.slice(from, from + RUNS_AT_ONCE))) {
      if (run.ended && !sample.has(run.id)) continue;
      if ((run.pinnedVersion ?? version) === version) runs.push(run);
      else if (!run.ended) report.pinned.set(run.pinnedVersion!, (report.pinned.get(run.pinnedVersion!) ?? 0) + 1);
    }
    for (const [run, objections] of await checkMoving(stage, runs)) {
      report[run.ended ? "sampled" : "checked"]++;
      for (const objection of objections) if (!run.ended || objection.effect !== "wait") addTo(groups, run, objection);
    }
    onProgress(Math.min(ids.length, from + RUNS_AT_ONCE), ids.length);
  }
  for (const group of [...groups.values()].sort((a, b) => b.runs.length - a.runs.length)) {
    report[group.effect === "warn" ? "warnings" : "findings"].push(group);
  }
  return report;
}

async function sampleOf({ store, registry }: Stage, { workflows, queues }: Scope): Promise<string[]> {
  const ids: string[] = [];
  for (const name of registry.loaded.workflows.keys()) {
    if (workflows?.includes(name) ?? true) ids.push(...(await finishedSample(store, name, queues)));
  }
  return ids;
}

function addTo(groups: Map<string, Group>, { id, workflow, ended }: RunReading, objection: Objection): void {
  // Runs in different rounds of one loop have one cause.
  const cause = JSON.stringify([workflow, Boolean(ended), objection.reason.replace(/#\d+/g, "#")]);
  if (!groups.has(cause)) groups.set(cause, { workflow, ...objection, ...(ended && { finished: true }), runs: [] });
  const { runs } = groups.get(cause)!;
  if (runs.at(-1) !== id) runs.push(id);
}

/**
 * A journal that only grows can be read at leisure. But a run that continues as new, or is deleted and started again,
 * may have been read half as one and half as the other, so an objection counts only if the run is still the same.
 */
async function checkMoving(stage: Stage, runs: RunReading[], reading = 1): Promise<[RunReading, Objection[]][]> {
  const { store } = stage;
  const found = await checkRuns(
    stage,
    runs.map((run) => ({ run, journal: (seq) => store.journals.read(run.id, seq) })),
  );
  const objected = runs.filter((_, index) => found[index]!.length > 0).map(({ id }) => id);
  const latest = new Map((objected.length > 0 ? await readRuns(store, objected) : []).map((run) => [run.id, run]));
  const rewritten: RunReading[] = [];
  const results = runs.flatMap((run, index): [RunReading, Objection[]][] => {
    const now = latest.get(run.id);
    if (!now || (now.ended && !run.ended)) return [[run, []]];
    if (now.seed === run.seed && now.input === run.input && now.length >= run.length) return [[run, found[index]!]];
    if (reading === READINGS) return [[run, [RESTLESS]]];
    rewritten.push(now);
    return [];
  });
  return rewritten.length > 0 ? [...results, ...(await checkMoving(stage, rewritten, reading + 1))] : results;
}
