import { inspect } from "../../api/runs/previews-for-tools.js";
import type { RunInfo } from "../../api/runs/info-types.js";
import { start as startRun, type StartOptions } from "../../api/workflows/start.js";
import { PerdureError } from "../../base/errors.js";
import { asClient } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { readArguments } from "../read-input.js";
import { warningAboutWorkflow } from "../unknown-names.js";
import { answer, note, printJson } from "../output.js";
import { cutShort, thrown } from "../text-formats.js";

interface Flags extends StoreFlags, StartOptions {
  input?: string;
  wait?: boolean;
  force?: boolean;
}

/** Past the end of any journal, so that a watch gives no entries. */
const NO_ENTRIES = 2 ** 31 - 1;

export async function start(workflow: string, words: string[], flags: Flags): Promise<void> {
  const args = await readArguments(words, flags.input);
  const { id, queue, priority, partition, delay, dedupe, onConflict, timeout, instance } = flags;
  const options = { id, queue, priority, partition, delay, dedupe, onConflict, timeout, instance };
  await asClient(flags, async () => {
    if (!flags.force) await requireKnown(workflow);
    const run = await startRun(workflow, args, options);
    if (!flags.wait) return answer(flags, { id: run.id }, run.id);
    note(`Waiting for run ${run.id}`);
    report(await untilEnded(run.id), flags);
  });
}

/** A run of a misspelled workflow would wait for ever. */
async function requireKnown(workflow: string): Promise<void> {
  const warning = await warningAboutWorkflow(workflow);
  if (warning)
    throw new PerdureError("NOT_FOUND", `${warning} Check the name, or add --force to let the run wait for one.`);
}

async function untilEnded(id: string): Promise<RunInfo> {
  let run: RunInfo | undefined;
  for await (const change of inspect.watch(id, { from: NO_ENTRIES })) {
    if (change.type !== "status") continue;
    run = change.run;
    if (run.status === "stalled") note(cutShort(thrown(run.error)));
  }
  return run!;
}

function report(run: RunInfo, { json }: Flags): void {
  process.exitCode = run.status === "completed" ? 0 : 1;
  if (json) printJson(run);
  else if (run.status !== "completed") note(`Run ${run.id} ended as ${run.status}: ${cutShort(thrown(run.error))}`);
  else if (run.result !== "[undefined]") printJson(run.result);
}
