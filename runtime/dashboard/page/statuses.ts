import type { Run, Status, Step } from "./response-types.js";

export const STATUSES: readonly Status[] = [
  "running",
  "suspended",
  "queued",
  "delayed",
  "interrupted",
  "stalled",
  "failed",
  "cancelled",
  "completed",
];

export function isResumable({ status }: Run): boolean {
  return status === "failed" || status === "cancelled" || status === "stalled";
}

/** How often to read a run again. One that has ended may still be resumed or deleted. */
export function paceOf(run: Pick<Run, "endedAt"> | undefined): number {
  return run?.endedAt ? 5000 : 750;
}

/** An operation's state in a word, and the run status whose icon and colour it borrows. */
export function stateOf(step: Step, run: Run): { word: string; tone: Status } {
  if (step.kind === "cancel" || step.kind === "timeout") return { word: step.kind, tone: "cancelled" };
  if (step.status !== "pending") return { word: step.status, tone: step.status };
  if (step.kind === "sleep") return { word: "sleeping", tone: "suspended" };
  if (step.kind === "wait" || step.kind === "child") return { word: "waiting", tone: "suspended" };
  if (step.attempts > 1) return { word: "retrying", tone: "interrupted" };
  return run.status === "running" ? { word: "running", tone: "running" } : { word: "pending", tone: "queued" };
}
