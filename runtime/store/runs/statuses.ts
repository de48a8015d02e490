// A run's status, and every way in which it changes. docs/statuses.md draws this table.
//
// A statement names its transition, and takes its SQL from here:
//
//   update perdure.runs set ${setStatus("wake", "queued")} where id = … and ${canTake("wake")}
//
// A run's own worker needs no `canTake`. Its write counts only at the epoch of its claim, and whatever takes a run out
// of `running` raises the epoch.
//
// The Postgres functions in schema/ are frozen with their format, so they spell their statuses out.
// test/store/statuses/ holds them to this table, with all the rest, and fails on a status that is set in another way.
import type { FinalStatus, RunStatus } from "../records.js";
import { type Fragment, raw, sql } from "../sql.js";

export const UNFINISHED = ["delayed", "queued", "running", "suspended", "interrupted", "stalled"] as const;
export const FINAL = ["completed", "failed", "cancelled"] as const satisfies FinalStatus[];
export const STATUSES: readonly RunStatus[] = [...UNFINISHED, ...FINAL];

/** Each leads from any of `from` to any of `to`. With nothing in `from`, it makes a new run. */
export const TRANSITIONS = {
  // The ordinary course. A run starts as `running` when the worker that starts it is going to execute it.
  start: { from: [], to: ["delayed", "queued", "running"] },
  due: { from: ["delayed", "suspended"], to: ["queued"] },
  wake: { from: ["suspended"], to: ["queued"] },
  claim: { from: ["queued", "interrupted", "stalled"], to: ["running"] },
  "lose-worker": { from: ["running"], to: ["interrupted"] },

  // What a run's own worker does with it: one for each kind of `Departure`.
  suspend: { from: ["running"], to: ["suspended", "queued"] },
  "hand-back": { from: ["running"], to: ["queued", "interrupted"] },
  stall: { from: ["running"], to: ["stalled"] },
  continue: { from: ["running"], to: ["queued"] },
  finish: { from: ["running"], to: FINAL },

  // What is done to a run from outside. One that has code to clean up is not ended by `cancel`: it comes to `finish`.
  cancel: { from: ["delayed", "queued", "stalled"], to: ["cancelled"] },
  "force-cancel": { from: UNFINISHED, to: ["cancelled"] },
  deadlock: { from: ["queued"], to: ["failed"] },
  "set-delay": { from: ["delayed", "queued"], to: ["delayed", "queued"] },
  resume: { from: ["delayed", "queued", "suspended", "stalled", "failed", "cancelled"], to: ["queued"] },
  "resume-delayed": { from: ["cancelled"], to: ["delayed"] },
  "resume-interrupted": { from: ["interrupted"], to: ["interrupted"] },
  follow: { from: ["queued"], to: ["suspended"] },
  fork: { from: [], to: ["queued"] },
  import: { from: [], to: ["delayed", "queued", "interrupted", "stalled", ...FINAL] },
} as const satisfies Record<string, { from: readonly RunStatus[]; to: readonly RunStatus[] }>;

export type Transition = keyof typeof TRANSITIONS;

/** The statuses that a transition leads to. */
export type StatusAfter<Name extends Transition> = (typeof TRANSITIONS)[Name]["to"][number];

/** A choice between two of them that the database makes, row by row. */
interface Choice<Status> {
  when: Fragment;
  then: Status;
  otherwise: Status;
}

/** The status as an SQL expression, for an insert. */
export function statusAfter<Name extends Transition>(
  _name: Name,
  to: StatusAfter<Name> | Choice<StatusAfter<Name>>,
): Fragment {
  if (typeof to === "string") return raw(quoted(to));
  return sql`case when ${to.when} ${raw(`then ${quoted(to.then)} else ${quoted(to.otherwise)}`)} end`;
}

/** The assignment, for an update. */
export function setStatus<Name extends Transition>(
  name: Name,
  to: StatusAfter<Name> | Choice<StatusAfter<Name>>,
): Fragment {
  return sql`status = ${statusAfter(name, to)}`;
}

/** All the assignments that end a run. The new epoch keeps its worker, if it has one, from writing any more. */
export function endRun<Name extends "finish" | "cancel" | "force-cancel" | "deadlock">(
  name: Name,
  to: StatusAfter<Name>,
  { output, at }: { output: Fragment; at: Fragment },
): Fragment {
  return sql`${setStatus(name, to)}, output = ${output}, ended_at = ${at}, epoch = epoch + 1, waiting = null`;
}

/** The condition that a run has a status from which this transition leads. */
export function canTake(name: Transition): Fragment {
  return statusIn(TRANSITIONS[name].from);
}

/** The same, for a run that has been read and is locked. */
export function leadsFrom(name: Transition, status: RunStatus): boolean {
  return (TRANSITIONS[name].from as readonly RunStatus[]).includes(status);
}

export function isFinal(status: RunStatus): status is FinalStatus {
  return (FINAL as readonly RunStatus[]).includes(status);
}

export function statusIn(statuses: readonly RunStatus[]): Fragment {
  const list = statuses.map(quoted).join(", ");
  return raw(statuses.length === 1 ? `status = ${list}` : `status in (${list})`);
}

/** A literal and not a parameter, or a planner could not tell that a partial index holds the rows. */
function quoted(status: RunStatus): string {
  return `'${status}'`;
}

// The predicates of the partial indexes. SQLite uses such an index only for a query that repeats its words, in their
// order. So a change to where `claim` or `due` leads from needs new indexes.
export const READY = canTake("claim");
export const TIMED = sql`${canTake("due")} and due_at is not null`;

/**
 * Add this to a condition on the status to use the index `runs_by_status`. It means `status <> 'completed'`. Had the
 * index said so plainly, Postgres would see that it also serves a claim's `status in ('queued', …)`, and might read the
 * whole backlog through it to find ten runs. No planner sees through `nullif`, so only a query that asks gets the index.
 */
export const NOT_COMPLETED = raw("nullif(status, 'completed') is not null");
