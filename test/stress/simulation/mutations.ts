import type { Check } from "./record.js";

/** A fault put into the runtime's source as it is bundled, to show that the checks can fail. */
export interface Mutation {
  name: string;
  file: string;
  from: string;
  to: string;
  /** The check that is there to catch it. */
  check: Check;
}

export const mutations: Mutation[] = [
  {
    name: "no-epoch-check",
    file: "runtime/store/sqlite/append.ts",
    from: "and epoch = ?",
    to: "and ? is not null",
    check: "ownership",
  },
  {
    name: "entries-out-of-order",
    file: "runtime/engine/outbox.ts",
    from: "withItem(write.entries, entry)",
    to: "[entry, ...write.entries]",
    check: "journal-order",
  },
  {
    name: "effect-before-commit",
    file: "runtime/engine/operations/task-list.ts",
    from: "this.outbox.after(this.start",
    to: "((gate) => gate(true))(this.start",
    check: "effect-before-commit",
  },
  {
    name: "lost-wake-up",
    file: "runtime/store/commit/let-go-of-runs.ts",
    from: "(await wake(connection, dialect, answered))",
    to: "false",
    check: "liveness",
  },
  {
    name: "transaction-not-noted",
    file: "runtime/store/commit/user-transactions.ts",
    from: "'outcome', ${owner.operation},",
    to: "'outcome', (select count(*) from perdure.notes),",
    check: "transaction",
  },
  {
    name: "transaction-not-fenced",
    file: "runtime/store/commit/user-transactions.ts",
    from: "sql`id = ${runId} and epoch = ${epoch} and seed = ${seed}`",
    to: "sql`id = ${runId}`",
    check: "ownership",
  },
  {
    name: "message-not-taken",
    file: "runtime/store/commit/side-writes.ts",
    from: "if (taken.length === 0)",
    to: "if (true)",
    check: "message",
  },
  {
    name: "race-loser-keeps-waiting",
    file: "runtime/engine/operations/promise-combinators.ts",
    from: "follow(false);",
    to: "",
    check: "message",
  },
  {
    name: "new-key-after-crash",
    file: "runtime/engine/operations/store-call-tasks.ts",
    from: "return durable ? savedNotes.keyOf(this) : deriveUuid(savedNotes.keyOf(this), run.epoch);",
    to: "return this.execution.host.clock.uuid();",
    check: "child",
  },
  {
    name: "replayed-step-runs-again",
    file: "runtime/engine/operations/task-list.ts",
    from: "forget(task: Task): void {",
    to: "forget(task: Task): void { return;",
    check: "recorded-step",
  },
  {
    name: "no-check-after-freeze",
    file: "runtime/engine/outbox.ts",
    from: "private isOlderThan(age: number): boolean {",
    to: "private isOlderThan(age: number): boolean { return false;",
    check: "recorded-step",
  },
  {
    name: "random-differs-in-replay",
    file: "runtime/engine/workflow-state.ts",
    from: 'seed), "random", ...',
    to: 'seed), "random", this.run.epoch, ...',
    check: "replay",
  },
  {
    name: "slots-not-counted",
    file: "runtime/store/dispatch/admission.ts",
    from: "concurrency - used - this.steps.total",
    to: "concurrency",
    check: "queue-limit",
  },
  {
    name: "timeout-overtakes-message",
    file: "runtime/engine/operations/wait-list.ts",
    from: "if (timer.due > this.checkedAt) this.recheck(now);",
    to: "",
    check: "timer",
  },
  {
    name: "lost-claim-forgotten",
    file: "runtime/store/dispatch/claims.ts",
    from: "if (request.repeated) {",
    to: "if (false) {",
    check: "liveness",
  },
  {
    name: "resume-reuses-note",
    file: "runtime/api/workflows/transaction.ts",
    from: "? task.id : task.key",
    to: "? task.id : task.id",
    check: "transaction",
  },
  {
    name: "living-taken-for-dead",
    file: "runtime/store/dispatch/workers.ts",
    from: "if (absent.has(worker.id))",
    to: "if (worker.holdsLock)",
    check: "live-worker",
  },
  {
    name: "retention-takes-child",
    file: "runtime/store/repair/deletions.ts",
    from: "where p.id = r.parent) is null",
    to: "where false) is null",
    check: "retention",
  },
  {
    name: "retention-takes-origin",
    file: "runtime/store/repair/deletions.ts",
    from: "f.forked_from = r.id",
    to: "false",
    check: "retention",
  },
  {
    name: "retention-takes-parent",
    file: "runtime/store/repair/deletions.ts",
    from: "c.parent = r.id",
    to: "false",
    check: "retention",
  },
  {
    name: "retention-too-early",
    file: "runtime/worker/retention.ts",
    from: "started - this.period",
    to: "started",
    check: "retention",
  },
  {
    name: "retention-never-looks-back",
    file: "runtime/worker/retention.ts",
    from: "= [START, now, 0]",
    to: "= [this.mark, now, 0]",
    check: "liveness",
  },
  {
    name: "replacement-waits-for-no-child",
    file: "runtime/store/repair/replacements.ts",
    from: "return descendant?.id;",
    to: "return undefined;",
    check: "conflict",
  },
  {
    name: "replacement-is-repeated",
    file: "runtime/store/commit/contested-starts.ts",
    from: 'if (noted.length === 0) return { kind: "created" };',
    to: "",
    check: "conflict",
  },
  {
    name: "delete-leaves-rows",
    file: "runtime/store/repair/tables-by-run.ts",
    from: '"messages",',
    to: "",
    check: "deletion",
  },
  {
    name: "delete-needs-no-force",
    file: "runtime/store/repair/deletions.ts",
    from: "if (!finished) throw",
    to: "if (false) throw",
    check: "deletion",
  },
  {
    name: "delete-spares-children",
    file: "runtime/store/repair/deletions.ts",
    from: "how.children &&",
    to: "false &&",
    check: "deletion",
  },
  {
    name: "fork-copies-later-chunks",
    file: "runtime/store/repair/forks.ts",
    from: "select operation from perdure.entries where run_id = ${id}",
    to: "select operation from perdure.entries where run_id = ${origin}",
    check: "fork",
  },
  {
    name: "fork-drops-last-entry",
    file: "runtime/store/repair/forks.ts",
    from: "and seq < ${length}",
    to: "and seq < ${length - 1}",
    check: "fork",
  },
  {
    name: "fork-has-own-seed",
    file: "runtime/store/repair/forks.ts",
    from: "}, seed,",
    to: "}, seed || 'f',",
    check: "replay",
  },
  {
    name: "export-omits-children",
    file: "runtime/store/repair/snapshots.ts",
    from: "which = ids.length > 0 ?",
    to: "which = false ?",
    check: "snapshot",
  },
  {
    name: "import-keeps-epoch",
    file: "runtime/store/repair/snapshots.ts",
    from: "(run.epoch as number) + 1",
    to: "run.epoch",
    check: "ownership",
  },
  {
    name: "recover-is-charged",
    file: "runtime/api/runs/repair-runs.ts",
    from: "charged: false",
    to: "charged: true",
    check: "recover",
  },
  {
    name: "recover-ignores-names",
    file: "runtime/api/runs/repair-runs.ts",
    from: " || names.has(name)",
    to: "",
    check: "recover",
  },
  {
    name: "recovers-regardless",
    file: "runtime/worker/begin-execution.ts",
    from: "if (!recover) {",
    to: "if (false) {",
    check: "at-most-once",
  },
  {
    name: "release-hides-cut-step",
    file: "runtime/engine/execution.ts",
    from: "(!this.durable || !this.tasks.idle)",
    to: "!this.durable",
    check: "at-most-once",
  },
  {
    name: "journal-regardless",
    file: "runtime/engine/execution.ts",
    from: "if (this.durable) this.outbox.append(entry);",
    to: "this.outbox.append(entry);",
    check: "not-durable",
  },
  {
    name: "commit-needs-no-witness",
    file: "runtime/store/sqlite/append.ts",
    from: "const witnessed = worker === null ||",
    to: "const witnessed = true ||",
    check: "forgetting",
  },
  {
    name: "call-needs-no-witness",
    file: "runtime/store/commit/lost-commit-detection.ts",
    from: "case when not ${isWitnessed(dialect, worker)}",
    to: "case when false",
    check: "forgetting",
  },
  {
    name: "child-has-new-keys",
    file: "runtime/engine/replay/derived-values.ts",
    from: "end < 0 ? seed : seed.slice(0, end)",
    to: "seed",
    check: "step-key",
  },
  {
    name: "witness-after-failover",
    file: "runtime/store/dispatch/workers.ts",
    from: "sql`${current} and lineage = ${lineage(dialect)}`",
    to: "current",
    check: "forgetting",
  },
];

export function mutate(source: string, { name, file, from, to }: Mutation) {
  const parts = source.split(from);
  if (parts.length === 2) return parts.join(to);
  throw new Error(
    `The mutation "${name}" no longer applies: ${file} has \`${from}\` ${parts.length - 1} times, not once. ` +
      "Bring it up to date in test/stress/simulation/mutations.ts.",
  );
}
