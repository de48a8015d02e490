import { readSnapshot, type Snapshot } from "../api/snapshots/snapshot-format.js";
import { quote } from "../base/argument-checks.js";
import { systemClock } from "../base/clock.js";
import { PerdureError } from "../base/errors.js";
import { defaultLimits, type Limits, limits } from "../base/limits.js";
import { resolveSettings } from "../config/settings.js";
import { CLAIMED_NOTES } from "../store/dispatch/claims.js";
import type { ClaimedRun, Entry, Note, RunStatus } from "../store/records.js";
import type { RunRow } from "../store/repair/snapshot-fields.js";
import { registry } from "../process/workflows/registry.js";
import { checkRuns } from "../worker/checking/check-runs.js";

/**
 * Replays an exported run and its children against the workflows that are loaded, and rejects with the code `STALLED`
 * if any does not fit. It takes a snapshot or its JSON text, needs no store, and executes no step.
 */
export async function replay(snapshot: Snapshot | string): Promise<void> {
  const code = { settings: resolveSettings(undefined), registry, clock: systemClock };
  adopt(code.settings.limits);
  const problems: string[] = [];
  for (const run of readSnapshot(snapshot).runs) {
    // It may have ended on arguments that were refused, and has nothing to replay.
    if (run.endedAt !== null && run.entries.length === 0 && registry.loaded.workflows.has(run.workflow as string))
      continue;
    const journal = async (seq: number): Promise<Entry[]> => run.entries.slice(seq) as unknown as Entry[];
    const subject = `Run ${quote(run.id)} of ${run.workflow as string}`;
    for (const { effect, reason } of (await checkRuns(code, [{ run: claimed(run), journal }]))[0]!) {
      if (effect === "warn") code.settings.logger.warn(`${subject}: ${reason}`);
      else problems.push(`${subject} does not replay: ${reason}`);
    }
  }
  if (problems.length > 0) throw new PerdureError("STALLED", problems.join("\n"));
}

/** With no launch, nothing else has applied the configured limits. Those that a kit has set stay. */
function adopt(configured: Limits): void {
  for (const name of Object.keys(defaultLimits) as (keyof Limits)[]) {
    if (limits[name] === defaultLimits[name]) limits[name] = configured[name];
  }
}

function claimed(row: RunRow): ClaimedRun & { status: RunStatus } {
  const request = row.history.findLast(({ kind }) => kind === "cancel-requested" || kind === "continued");
  return {
    ...(row as unknown as ClaimedRun),
    status: row.status as RunStatus,
    readyAt: row.createdAt as number,
    startedAt: (row.startedAt ?? row.createdAt) as number,
    fresh: !row.begun,
    lastChance: false,
    cancelled: row.cancelCause !== null,
    cancelledAt: row.cancelCause === null ? null : ((request?.at ?? row.createdAt) as number),
    length: row.entries.length,
    notes: (row.notes as unknown as Note[])
      .filter((note) => CLAIMED_NOTES.includes(note.kind))
      .map((note) => ({ ...note, version: 0 })),
    // Only an operation that is started reads these.
    streams: [],
  };
}
