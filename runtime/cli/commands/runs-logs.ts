import { inspect } from "../../api/runs/previews-for-tools.js";
import type { HistoryEvent, OperationInfo, RunChange, RunInfo } from "../../api/runs/info-types.js";
import { meantId } from "../../api/runs/pasted-ids.js";
import { asClient } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { print, printJson } from "../output.js";
import { brief, cutShort, span, thrown, value } from "../text-formats.js";

interface Flags extends StoreFlags {
  follow?: boolean;
  full?: boolean;
}

const WORD_WIDTH = "cancel-requested".length;

export function logs(typed: string, flags: Flags): Promise<void> {
  const show = (change: RunChange): void => (flags.json ? printJson(change, 0) : printChange(change, flags));
  return asClient(flags, async ({ store }) => {
    const id = await meantId(store, typed);
    // A watch gives the past by kind, and ends it with the status. People read it by time.
    let past: RunChange[] | undefined = [];
    for await (const change of inspect.watch(id, {}, flags.full ? Number.MAX_SAFE_INTEGER : undefined)) {
      if (past && change.type === "status") {
        const { createdAt, workflow, input } = change.run;
        if (!flags.json) printLine(createdAt, "created", shorten(`${workflow}(${input.map(value).join(", ")})`, flags));
        inOrder(past).forEach(show);
        past = undefined;
      }
      if (past) past.push(change);
      else show(change);
      if (!past && !flags.follow) break;
    }
  });
}

/** A pending operation comes last, unless it settled while the past was being read. */
function inOrder(changes: RunChange[]): RunChange[] {
  const timeOf = (change: RunChange): number =>
    (change.type === "history"
      ? change.event.at
      : change.type === "step"
        ? change.step.endedAt
        : undefined
    )?.getTime() ?? Number.MAX_SAFE_INTEGER;
  const settled = new Set(changes.flatMap((one) => (one.type === "step" && one.step.endedAt ? [one.step.id] : [])));
  return changes
    .filter((one) => one.type !== "step" || one.step.endedAt || !settled.has(one.step.id))
    .sort((a, b) => timeOf(a) - timeOf(b));
}

function printChange(change: RunChange, flags: Flags): void {
  if (change.type === "history") printLine(change.event.at, change.event.kind, describeEvent(change.event));
  else if (change.type === "status") printLine(change.run.endedAt, change.status, describeRun(change.run, flags));
  else printLine(change.step.endedAt ?? change.step.startedAt, change.step.kind, describeStep(change.step, flags));
}

function printLine(at: Date | undefined, word: string, detail: string): void {
  print(`${(at ?? new Date()).toISOString()}  ${word.padEnd(WORD_WIDTH)}  ${detail}`.trimEnd());
}

function shorten(text: string, { full }: Flags): string {
  return full ? text : brief(text);
}

function describeEvent({ detail = "", dropped }: HistoryEvent): string {
  return dropped.length === 0 ? detail : `${detail} (dropped ${dropped.map(({ id }) => id).join(", ")})`.trim();
}

function describeRun(run: RunInfo, flags: Flags): string {
  if (run.status === "completed") return shorten(value(run.result), flags);
  if (run.error !== undefined) return flags.full ? thrown(run.error) : cutShort(thrown(run.error));
  return run.waiting?.location ? `at ${run.waiting.location}` : "";
}

function describeStep(step: OperationInfo, flags: Flags): string {
  const { id, status, location, attempts, startedAt, endedAt, dueAt, waitsOnQueue } = step;
  const parts = [location ? `${id} (${location})` : id, status];
  if (endedAt) parts.push(`in ${span(endedAt.getTime() - startedAt.getTime())}`);
  if (waitsOnQueue) parts.push(`for a slot of queue ${waitsOnQueue}`);
  else if (dueAt) parts.push(`until ${dueAt.toISOString()}`);
  if (attempts > 1) parts.push(`on attempt ${attempts}`);
  const head = parts.join(" ");
  if (status === "completed")
    return step.result === "[undefined]" ? head : `${head}: ${shorten(value(step.result), flags)}`;
  if (step.error === undefined) return head;
  return `${head}${status === "pending" ? ", after" : ":"} ${shorten(thrown(step.error), flags)}`;
}
