import { writeFileSync } from "node:fs";
import type { DeleteOptions, ForkOptions, ResumeOptions } from "../../api/runs/repair-runs.js";
import type { CancelOptions } from "../../api/runs/run-handle.js";
import { runs } from "../../api/runs/runs.js";
import { readSnapshot } from "../../api/snapshots/snapshot-format.js";
import { meantId } from "../../api/runs/pasted-ids.js";
import { limits } from "../../base/limits.js";
import type { RunStatus } from "../../store/records.js";
import { isFinal } from "../../store/runs/statuses.js";
import type { Store } from "../../store/store.js";
import { unknownRun } from "../../process/message-sender.js";
import { asClient, settingsOf } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { fileProblem, readIds, readInput } from "../read-input.js";
import { answer, note, printJson, progress } from "../output.js";
import { count } from "../text-formats.js";

export async function cancel(given: string[], flags: StoreFlags & CancelOptions): Promise<void> {
  const typed = await readIds(given);
  await asClient(flags, async ({ store }) => {
    const statuses = await statusesOf(store, typed);
    const ids = [...statuses.keys()];
    const open = ids.filter((id) => !isFinal(statuses.get(id)!));
    await runs.cancel(open, { force: flags.force });
    conclude(flags, "cancelled", open, statuses);
  });
}

export async function resume(given: string[], flags: StoreFlags & ResumeOptions): Promise<void> {
  const typed = await readIds(given);
  await asClient(flags, async ({ store }) => {
    const statuses = await statusesOf(store, typed);
    const ids = [...statuses.keys()];
    conclude(flags, "resumed", await runs.resume(ids, { queue: flags.queue, accept: flags.accept }), statuses);
  });
}

export async function remove(given: string[], flags: StoreFlags & DeleteOptions): Promise<void> {
  const typed = await readIds(given);
  await asClient(flags, async ({ store }) => {
    const ids = [...(await statusesOf(store, typed)).keys()];
    conclude(flags, "deleted", await runs.delete(ids, { children: flags.children, force: flags.force }), new Map());
  });
}

/** One unknown id refuses them all, before anything is changed. */
async function statusesOf(store: Store, ids: string[]): Promise<Map<string, RunStatus>> {
  const statuses = new Map<string, RunStatus>();
  for (const text of ids) {
    const id = await meantId(store, text);
    const status = await store.runList.status(id);
    if (!status) throw unknownRun(id);
    statuses.set(id, status);
    progress(`Found ${statuses.size.toLocaleString("en")} of ${count(ids.length, "run")}`);
  }
  return statuses;
}

/** A run that was named and left as it is makes the answer no. */
function conclude(flags: StoreFlags, verb: string, changed: string[], named: Map<string, RunStatus>): void {
  const done = new Set(changed);
  const left = [...named].filter(([id]) => !done.has(id));
  for (const [id, status] of left) note(`Run ${id} is ${status}, so it was not ${verb}.`);
  process.exitCode = left.length > 0 ? 1 : 0;
  const words = `${verb[0]!.toUpperCase()}${verb.slice(1)} ${count(changed.length, "run")}.`;
  answer(flags, { [verb]: changed }, words);
}

export async function fork(id: string, flags: StoreFlags & ForkOptions): Promise<void> {
  const { appVersion, queue, partition } = flags;
  const from = /^\d+$/.test(String(flags.from)) ? Number(flags.from) : flags.from;
  const run = await asClient(flags, async ({ store }) =>
    runs.fork(await meantId(store, id), { from, id: flags.id, appVersion, queue, partition }),
  );
  answer(flags, { id: run.id }, run.id);
}

export async function exportRun(id: string, flags: StoreFlags & { output?: string }): Promise<void> {
  const { output = "-" } = flags;
  const [snapshot, kept] = await asClient(flags, async ({ store }) =>
    Promise.all([runs.export(await meantId(store, id)), store.hooks.countKept()]),
  );
  if (kept > 0)
    note(`The store keeps ${count(kept, "value")} for hooks to come. No snapshot has those: send them again.`);
  if (output === "-") return printJson(snapshot);
  try {
    // It holds the run's values and secrets.
    writeFileSync(output, `${JSON.stringify(snapshot, undefined, 2)}\n`, { mode: 0o600 });
  } catch (cause) {
    throw fileProblem(output, "written", cause);
  }
  const exported = snapshot.runs.map((run) => run.id);
  answer(flags, { exported }, `Exported ${count(exported.length, "run")} to ${output}.`);
}

export async function importRun(file: string, flags: StoreFlags): Promise<void> {
  const text = await readInput(file);
  // Before the store is opened, so that a damaged snapshot does not even create one.
  Object.assign(limits, settingsOf(flags).limits);
  const imported = readSnapshot(text).runs.map((run) => run.id);
  const { id } = await asClient(flags, () => runs.import(text), { create: true });
  answer(flags, { id, imported }, id);
}
