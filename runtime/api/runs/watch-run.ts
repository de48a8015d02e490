import { checkInteger, checkName, checkOptions, invalid } from "../../base/argument-checks.js";
import { currentExecution } from "../../engine/current-context.js";
import { PerdureError } from "../../base/errors.js";
import type { RunStatus } from "../../store/records.js";
import type { Store } from "../../store/store.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore } from "../store-calls.js";
import { withRuntime } from "../launch.js";
import type { RunChange, WatchOptions } from "./info-types.js";
import { ENTRIES_PER_READ, pending, recorded, type View } from "./read-runs.js";
import { describeEvent, describeRun } from "./records-to-info.js";

// A journal's commit sends no hint, so a watch polls: often while the run is busy, and less while it rests.
const SHORTEST_PAUSE = 25;
const LONGEST_PAUSE = 400;

/** How much of a run has been given out. */
interface Seen {
  entries: number;
  history: number;
  status: RunStatus | undefined;
  /** Pending operations, each with its attempt. */
  pending: ReadonlySet<string>;
  /** False until the first look, whose history lies in the past. */
  following: boolean;
}

interface Look {
  changes: RunChange[];
  seen: Seen;
  next: "now" | "later" | "never";
}

export function watchRun(view: View, id: string, options: WatchOptions | undefined): AsyncGenerator<RunChange, void> {
  const what = "the options of runs.watch()";
  checkName(id, "The id given to runs.watch()");
  checkOptions(options, ["from", "signal"], what);
  const { from = 0, signal } = options ?? {};
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw invalid(`signal in ${what}`, "an AbortSignal", signal);
  if (currentExecution()) {
    throw new PerdureError(
      "WRONG_CONTEXT",
      "runs.watch() was called in a workflow, whose journal it would fill. Use getRun(id).result(), getEvent() or readStream(), or watch in a step.",
    );
  }
  return follow(view, id, checkInteger(from, `from in ${what}`, 0), signal);
}

async function* follow(view: View, id: string, from: number, abort?: AbortSignal): AsyncGenerator<RunChange, void> {
  let seen: Seen = { entries: from, history: 0, status: undefined, pending: new Set(), following: false };
  for (let delay = SHORTEST_PAUSE; ;) {
    abort?.throwIfAborted();
    const found = await callStore("runs.watch", ({ runtime, retry }) =>
      retry(() => look(runtime.store, view, id, seen)),
    );
    yield* found.changes;
    seen = found.seen;
    if (found.next === "never") return;
    delay = found.changes.length > 0 ? SHORTEST_PAUSE : Math.min(LONGEST_PAUSE, delay * 2);
    if (found.next === "later") await rest(delay, abort);
  }
}

/** The run is read first and reported last, so a final status comes after all that led to it. */
async function look(store: Store, view: View, id: string, before: Seen): Promise<Look> {
  if (!before.following && (await store.runList.isBeingReplaced(id)))
    return { changes: [], seen: before, next: "later" };
  const run = await store.runList.get(id, 0);
  if (!run) throw unknownRun(id);
  const seen = { ...before, following: true };
  const changes: RunChange[] = [];
  let rewound = false;
  for (const record of await store.runDetails.history(id, seen.history)) {
    const event = describeEvent(record, view.rendering);
    changes.push({ type: "history", event });
    seen.history = record.num;
    if (event.kind !== "continued" && event.kind !== "resumed") continue;
    rewound = true;
    const kept = event.kind === "continued" ? 0 : (event.dropped[0]?.seq ?? Infinity);
    if (before.following) Object.assign(seen, { entries: Math.min(seen.entries, kept), pending: new Set() });
  }
  // What was read of the run may be from before that.
  if (rewound) return { changes, seen, next: "now" };

  const to = Math.min(run.length, seen.entries + ENTRIES_PER_READ);
  const steps = to > seen.entries ? await recorded(store, view, id, seen.entries, to) : [];
  for (const step of steps) changes.push({ type: "step", step });
  seen.entries += steps.length;
  if (seen.entries < run.length) return { changes, seen, next: steps.length > 0 ? "now" : "later" };

  const open = new Map((await pending(store, view, run)).map((step) => [`${step.id} ${step.attempts}`, step]));
  for (const [key, step] of open) if (!seen.pending.has(key)) changes.push({ type: "step", step });
  if (open.size > 0) seen.pending = new Set(open.keys());
  if (run.status === seen.status) return { changes, seen, next: run.endedAt === null ? "later" : "never" };

  const whole = await store.runList.get(id, view.runBytes);
  if (whole?.status !== run.status || whole.endedAt !== run.endedAt) return { changes, seen, next: "now" };
  seen.status = run.status;
  changes.push({ type: "status", status: run.status, run: describeRun(whole, view.rendering) });
  return { changes, seen, next: run.endedAt === null ? "later" : "never" };
}

function rest(delay: number, abort: AbortSignal | undefined): Promise<void> {
  return withRuntime(
    ({ clock }) =>
      new Promise((resolve) => {
        const wake = (): void => {
          cancel();
          abort?.removeEventListener("abort", wake);
          resolve();
        };
        const cancel = clock.after(abort?.aborted ? 0 : delay, wake);
        abort?.addEventListener("abort", wake);
      }),
  );
}
