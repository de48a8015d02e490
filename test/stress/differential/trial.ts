// One program, in all its modes.
import { type Case, judge } from "./agreement.js";
import { brokenPromise, cancellationFault } from "./cancellation.js";
import type { KillPoint, Kits, Mode } from "./kit-runs.js";
import { book, type Fault } from "./ledger.js";
import { build, type Build } from "./modules.js";
import { type PlainRun, runPlain } from "./plain.js";
import type { Plan } from "./plan.js";
import { runInProcesses } from "./process-runs.js";
import { type Program, writeProgram } from "./program.js";
import type { Subject } from "./subject.js";

export interface TrialOptions {
  /** Kills and cancels at each point in a run of its own, however many there are. */
  exhaustive: boolean;
  /** Also runs it in real processes. */
  real: boolean;
}

export interface Failure extends Fault {
  mode: string;
}

export interface Trial {
  features: string[];
  hazard: string | undefined;
  caught: boolean;
  /** The first of each kind. */
  failures: Failure[];
  /** Of executions, kills and suspensions. */
  counts: Record<string, number>;
}

export const VIRTUAL_UNIT = 10_000;
const REAL_UNIT = 40;
const KILL_POINTS: KillPoint[] = ["before a commit", "after a commit", "in a step"];
const MOST_CANCELLATIONS = 6;
/** A program with more effects than this is killed at only one of the three kinds of point. */
const SMALL = 5;

function describe({ suspend, kill, cancel }: Mode) {
  const parts = [
    suspend && "suspended at every wait",
    kill && `killed ${kill.at} (${kill.only === undefined ? "each" : `number ${kill.only}`})`,
    cancel && `cancelled ${"time" in cancel ? `at +${cancel.time}` : `during the bank's call ${cancel.posting}`}`,
  ];
  return parts.filter(Boolean).join(", ") || "compiled";
}

/** At most so many of the items, evenly spread. */
function sample<T>(items: T[], most: number, offset: number) {
  if (items.length <= most) return items;
  return Array.from(
    { length: most },
    (_, n) => items[(offset + Math.floor((n * items.length) / most)) % items.length]!,
  );
}

const upTo = (length: number) => Array.from({ length }, (_, index) => index);

/** A plain run that breaks the rules itself would be a mistake of the generator's. */
async function oracle(...args: Parameters<typeof runPlain>) {
  const run = await runPlain(...args);
  const { effects, fault = brokenPromise(effects) } = book(run.postings);
  const crashed = run.status === "failed" && !String(run.value).startsWith("The payment failed");
  if (fault || crashed) throw new Error(`The plain run is wrong: ${fault ? JSON.stringify(fault) : run.value}`);
  return run;
}

async function plainRuns(subject: Subject, program: Program, modules: Build) {
  const plains = [await oracle(subject, program, modules)];
  if (program.hazard) plains.push(await oracle(subject, program, modules, { environment: 1 }));
  return plains as [PlainRun, ...PlainRun[]];
}

export async function runTrial(subject: Subject, kits: Kits, plan: Plan, options: TrialOptions): Promise<Trial> {
  const program = writeProgram(plan, VIRTUAL_UNIT);
  const { hazard, traits, variation, unit } = program;
  const compiler = variation % 10 === 9 ? "typescript" : "babel";
  const features = [...program.features, `compiled by ${compiler}`];
  const trial: Trial = { features, hazard, caught: false, failures: [], counts: {} };
  const count = (name: string, more = 1) => (trial.counts[name] = (trial.counts[name] ?? 0) + more);
  const record = (mode: string, verdict: ReturnType<typeof judge>) => {
    if (verdict === "caught") trial.caught = true;
    if (typeof verdict === "string" || trial.failures.some(({ kind }) => kind === verdict.kind)) return;
    trial.failures.push({ ...verdict, mode });
  };

  const source = await build(subject, program, "none");
  const plains = await plainRuns(subject, program, source);
  const [plain] = plains;
  const modules = await build(subject, program, compiler).catch((error: Error) => error);
  if (modules instanceof Error) {
    record("compiled", { kind: "does not compile", detail: modules.message });
    return trial;
  }
  // Half of the hazards meet a worker that only warns.
  const strict = subject.hasStrict && (!hazard || variation % 4 < 2);
  const rules: Case = { hazard, strict, clock: "virtual", plains };
  const injected = traits.has("concurrent") || traits.has("swallows") ? undefined : ([] as PlainRun[]);

  async function attempt(name: string, mode: Mode) {
    const run = await kits.run(program, modules as Build, plain, strict, mode);
    count(`runs ${name}`);
    count("kills", run.kills);
    count("suspensions", run.suspensions);
    const verdict = judge(run, rules, mode.cancel && ((one) => cancellationFault(run, program, one, injected)));
    record(describe(mode), verdict);
    return run;
  }

  async function kill(suspend: boolean) {
    const singles: Mode[] = [];
    for (const at of sample(KILL_POINTS, options.exhaustive || plain.postings.length <= SMALL ? 3 : 1, variation)) {
      const { points } = await attempt("killed at every point", { suspend, kill: { at } });
      singles.push(...upTo(points).map((only) => ({ suspend, kill: { at, only } })));
    }
    // Whether a hazard does harm depends on where the first kill is.
    const most = options.exhaustive ? Infinity : hazard ? 6 : variation % 2;
    for (const mode of sample(singles, most, variation)) await attempt("killed once", mode);
  }

  async function cancel(suspend: boolean, alsoKill: boolean) {
    for (const cancelAt of injected ? upTo(plain.operations) : []) {
      injected!.push(await oracle(subject, program, source, { cancelAt }));
    }
    const points = [
      ...upTo(plain.postings.length).map((posting) => ({ posting })),
      ...[0, ...plain.rests.map((at) => at + unit / 2)].map((time) => ({ time })),
    ];
    for (const point of sample(points, options.exhaustive ? Infinity : MOST_CANCELLATIONS, variation)) {
      await attempt("cancelled", { suspend, cancel: point });
    }
    for (const point of sample(alsoKill ? points : [], options.exhaustive ? Infinity : 1, variation)) {
      await attempt("cancelled and killed", { suspend, cancel: point, kill: { at: KILL_POINTS[variation % 3]! } });
    }
  }

  await attempt("compiled", {});
  await attempt("suspended", { suspend: true });
  const suspend = variation % 7 < 2;
  // What is wrong with no cancellation would only be found again, under other names.
  const isSound = () => !hazard && trial.failures.length === 0;
  const cancellable = isSound();
  await kill(suspend);
  if (cancellable) await cancel(suspend, isSound());

  if (options.real) {
    const quick = writeProgram(plan, REAL_UNIT);
    const plains = await plainRuns(subject, quick, await build(subject, quick, "none"));
    const run = await runInProcesses(subject, quick, strict, sample(upTo(plain.postings.length), 2, variation));
    count("runs in real processes");
    count("real kills", run.kills);
    record("killed with SIGKILL", judge(run, { hazard, strict, clock: "real", plains }));
  }
  return trial;
}
