import { setTimeout as pause } from "node:timers/promises";
import { openWith } from "../../api/launch.js";
import { hint, quote } from "../../base/argument-checks.js";
import { systemClock } from "../../base/clock.js";
import { PerdureError } from "../../base/errors.js";
import { limits } from "../../base/limits.js";
import { resolveSettings, type Settings } from "../../config/settings.js";
import { openDatabase, type Store, storeOn } from "../../store/store.js";
import { registry } from "../../process/workflows/registry.js";
import { checkStore, type Group, type Report } from "../../worker/checking/check-store.js";
import { open, overrides } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { loadModules, requireWorkflows } from "../load-modules.js";
import { note, print, printJson, progress, reserveOutput } from "../output.js";
import { count } from "../text-formats.js";

interface Flags extends StoreFlags {
  workflow?: string[];
  queue?: string[];
  appVersion?: string;
  all?: boolean;
  unfinishedOnly?: boolean;
}

const IDS_SHOWN = 10;
/** How long a module that has begun to wait for a run gets to finish loading all the same. */
const LOADING_GRACE = 1000;
const EFFECTS = {
  stall: "would stall",
  fail: "would fail",
  wait: "would be left waiting",
  vary: "would be unfaithful in a replay",
  warn: "would go on, with a warning",
};

export async function check(modules: string[], flags: Flags): Promise<void> {
  const given = overrides({ database: flags.database, schema: flags.schema, appVersion: flags.appVersion });
  reserveOutput();
  process.on("exit", cutShort);
  try {
    const settings = { ...(await loadHarmlessly(modules)), ...given };
    Object.assign(limits, settings.limits);
    const database = await openDatabase(
      settings.database,
      { schema: settings.schema, migrate: false, older: true },
      systemClock,
    );
    const report = await rehearse(storeOn(database), settings, flags).finally(() => database.close());
    process.exitCode = report.findings.length > 0 ? 1 : 0;
    if (flags.json) printJson({ store: database.label, ...report, pinned: Object.fromEntries(report.pinned) });
    else printReport(report, database.label, flags);
  } finally {
    process.off("exit", cutShort);
  }
}

async function rehearse(store: Store, settings: Settings, flags: Flags): Promise<Report> {
  const report = await checkStore(
    { settings, registry, store, clock: systemClock },
    { workflows: flags.workflow, queues: flags.queue, unfinishedOnly: flags.unfinishedOnly },
    (done, total) => progress(`Replayed ${done.toLocaleString("en")} of ${count(total, "run")}`),
  );
  await requireKnownScope(store, report, flags);
  return report;
}

/** A misspelled name matches no run, and would let every deploy pass. */
async function requireKnownScope(store: Store, { findings }: Report, flags: Flags): Promise<void> {
  const stored = (await store.workflows.list()).map(({ name }) => name);
  const known = new Set([...registry.loaded.workflows.keys(), ...stored, ...findings.map((one) => one.workflow)]);
  for (const name of flags.workflow ?? []) {
    if (known.has(name)) continue;
    throw new PerdureError(
      "NOT_FOUND",
      `Neither this code nor the store has a workflow ${quote(name)}.${hint(name, [...known])} Check the name.`,
    );
  }
  // It may be one that this deploy is the first to define.
  const queues = flags.queue ? (await store.queues.list()).map(({ name }) => name) : [];
  for (const name of flags.queue ?? []) {
    if (!queues.includes(name))
      note(`There is no queue ${quote(name)}, so it has no run to check.${hint(name, queues)}`);
  }
}

/** A module that calls `process.exit(0)` must not pass for a check that found nothing. */
function cutShort(): void {
  note("perdure: The module ended the process before the check was done. Name one that only loads your workflows.");
  process.exitCode = 2;
}

/**
 * Whatever the modules launch is a client of an empty store in memory, so what they start, send or define goes nowhere.
 * Gives the settings that they would have had.
 */
async function loadHarmlessly(modules: string[]): Promise<Settings> {
  let launched: Settings | undefined;
  const waiting = new Promise<void>((resolve) => {
    openWith(async (settings) => {
      launched = settings;
      const runtime = await open({ ...settings, database: ":memory:", worker: false }, true);
      // Nothing will ever come of a wait here.
      runtime.waitPoller.wait = () => (resolve(), new Promise(() => {}));
      return runtime;
    });
  });
  const stuck = waiting.then(() => pause(LOADING_GRACE, true));
  if (await Promise.race([loadModules(modules), stuck])) {
    note("A module awaits a run as it loads, and none is executed here. Checking with what was loaded until then.");
  }
  requireWorkflows(modules);
  return launched ?? resolveSettings(undefined);
}

function printReport({ checked, sampled, findings, warnings, pinned }: Report, store: string, flags: Flags): void {
  for (const group of [...findings, ...warnings]) printGroup(group, flags.all ? Infinity : IDS_SHOWN);
  for (const [version, runs] of pinned) {
    print(`Not checked: ${count(runs, "run")} that only a worker of version ${quote(version)} may take.`);
  }
  const runsIn = (finished: boolean): number =>
    new Set(findings.filter((group) => Boolean(group.finished) === finished).flatMap(({ runs }) => runs)).size;
  const [blocked, misfits] = [runsIn(false), runsIn(true)];
  const subject = `${count(checked, "unfinished run")} in ${store}`;
  if (blocked > 0) print(`${blocked.toLocaleString("en")} of ${subject} could not go on with this code.`);
  if (misfits > 0) {
    print(
      `${misfits.toLocaleString("en")} of a sample of ${count(sampled, "finished run")} did not replay, and nor would a run that takes the same path ` +
        "before this deploy is over. If none can, pass --unfinished-only.",
    );
  }
  if (blocked + misfits > 0) return;
  if (sampled > 0) print(`Replayed a sample of ${count(sampled, "finished run")}.`);
  print(checked > 0 ? `Replayed ${subject}: this code fits.` : `No unfinished run to check in ${store}.`);
}

function printGroup({ workflow, effect, reason, runs, finished }: Group, shown: number): void {
  const subject = `${count(runs.length, finished ? "finished run" : "run")} of ${workflow}`;
  print(`${subject}${finished ? ", if replayed," : ""} ${EFFECTS[effect]}:`);
  print(`  ${reason[0]!.toUpperCase()}${reason.slice(1)}`);
  for (const id of runs.slice(0, shown)) print(`    ${id}`);
  if (runs.length > shown) print(`    and ${(runs.length - shown).toLocaleString("en")} more (--all lists them)`);
  print();
}
