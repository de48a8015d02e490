import { checkFunction, quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import type { Batch, BatchResult, RunWrite } from "../store/records.js";
import { checkStore } from "../worker/checking/check-store.js";
import type { Runtime } from "../worker/runtime.js";
import { openKit, type TestKit, type TestOptions } from "./kit.js";

/** Just before the entry with this number, over all runs, is committed, or just after. */
interface CrashPoint {
  entry: number;
  side: "before" | "after";
}

/**
 * Runs a test once undisturbed, and then twice for each journal entry that it wrote: crashing the worker just before
 * that entry is committed, so that its step runs again, and just after. Rejects at the first time that the test does,
 * or that a replay differs from the first execution.
 */
export async function crashTest(test: (kit: TestKit) => unknown, options?: TestOptions): Promise<void> {
  checkFunction(test, "The first argument of crashTest()");
  const { entries } = await perform(test, options, undefined);
  if (entries === 0) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      "The test given to crashTest() wrote no journal entry, so there is nowhere to crash. Await a workflow in it. " +
        "If it does, that file was not compiled by perdure: see docs/toolchains.md in the package.",
    );
  }
  for (let entry = 0; entry < entries; entry++) {
    for (const side of ["before", "after"] as const)
      await perform(test, options, { entry, side }, entry === entries - 1 && side === "after");
  }
}

async function perform(
  test: (kit: TestKit) => unknown,
  options: TestOptions | undefined,
  point: CrashPoint | undefined,
  isLast = false,
): Promise<Saboteur> {
  const { kit, runtime } = await openKit(options, "crashTest");
  const saboteur = new Saboteur(runtime, point);
  const caught: string[] = [];
  runtime.worker!.reports.warnings.listener = (run, { varies, reason }) => {
    if (varies) caught.push(`Run ${quote(run.id)} of ${run.workflow} is not deterministic: ${reason}`);
  };
  try {
    // What was caught explains a test that fails better than the test's own error does.
    await (async () => test(kit))().catch((error: unknown) => (caught.length > 0 ? undefined : Promise.reject(error)));
    if (caught.length > 0) throw new PerdureError("STALLED", caught[0]!);
    // Last, because a replay changes what a module keeps in its variables, and may leave it unfit for the next test.
    if (isLast) await checkFinished(runtime);
    return saboteur;
  } catch (cause) {
    if (!saboteur.crash) throw cause;
    const problem = cause instanceof Error ? cause.message : String(cause);
    throw new Error(`After a crash ${saboteur.crash}: ${problem}`, { cause });
  } finally {
    await kit.close();
  }
}

/** What `perdure check` would say of the test's runs. */
async function checkFinished(runtime: Runtime): Promise<void> {
  const { findings, warnings } = await checkStore(runtime, {}, () => {});
  for (const { workflow, reason } of warnings) runtime.settings.logger.warn(`A run of ${workflow}: ${reason}`);
  const varying = findings.find(({ effect }) => effect === "vary");
  if (varying)
    throw new PerdureError("STALLED", `A run of ${varying.workflow} is not deterministic: ${varying.reason}`);
}

/** Counts the entries that a runtime commits, and at one of them takes all that its worker has in memory. */
class Saboteur {
  entries = 0;
  /** Where the crash was, once it has happened. */
  crash: string | undefined;
  private readonly commit: (batch: Batch) => Promise<BatchResult>;

  constructor(
    private readonly runtime: Runtime,
    private readonly point: CrashPoint | undefined,
  ) {
    const { journals } = runtime.store;
    this.commit = journals.commit.bind(journals);
    journals.commit = (batch) => (this.crash ? this.commit(batch) : this.inspect(batch));
  }

  private inspect(batch: Batch): Promise<BatchResult> {
    for (const [place, write] of batch.writes.entries()) {
      for (const [index, { kind, operation, location }] of write.entries.entries()) {
        if (kind === "patch" || this.entries++ !== this.point?.entry) continue;
        const { side } = this.point;
        this.crash = `just ${side} ${operation}${location ? ` (${location})` : ""} was recorded`;
        return this.interrupt(batch, [...batch.writes.slice(0, place), ...cut(write, index, side)]);
      }
    }
    return this.commit(batch);
  }

  /** The worker's runs are interrupted and recovered as those of a dead one are. The test's own calls live on. */
  private async interrupt(batch: Batch, writes: RunWrite[]): Promise<BatchResult> {
    const { store, hintBus, worker } = this.runtime;
    const { id } = worker!.lease;
    await this.commit({ ...batch, creates: [], writes });
    worker!.activeRuns.loseAll();
    await store.workers.remove(id, { reason: "died", charged: true });
    await worker!.lease.register();
    const { creations } = await this.commit({ ...batch, writes: [] });
    hintBus.here("work");
    hintBus.here("end");
    return { creations, lost: new Set(batch.writes), woke: true };
  }
}

/** As much of a write as a crash at this entry leaves. */
function cut(write: RunWrite, index: number, side: CrashPoint["side"]): RunWrite[] {
  // These are committed together with their entries, and don't all say with which.
  if (write.chunks || write.hooks || write.answers || write.notes?.some((note) => note.kind === "event"))
    return side === "after" ? [write] : [];
  let kept = side === "after" ? index + 1 : index;
  while (write.entries[kept]?.kind === "patch") kept++;
  const entries = write.entries.slice(0, kept);
  const taken = write.taken?.filter(({ seq }) => entries.some((entry) => entry.seq === seq));
  return [{ ...write, entries, taken: taken?.length ? taken : undefined, waiting: undefined, departure: undefined }];
}
