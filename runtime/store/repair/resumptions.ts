import type { Connection, Database } from "../database.js";
import { isRepeat, recordIntervention } from "./repeat-guard.js";
import { isStop, JournalCut } from "./journal-cuts.js";
import { guardRepeats } from "./repeated-attempts.js";
import { follow, isExclusive, wakeFollowers } from "../limits/followers.js";
import { allOrNothing, ChangeBlocked, requireQueue, type Verdict } from "./blocked-changes.js";
import { refuseWaitingRequests } from "../messaging/answers.js";
import type { Entry, RunStatus } from "../records.js";
import { leadsFrom, setStatus } from "../runs/statuses.js";
import { type Dialect, sql } from "../sql.js";

const UNIQUE_VIOLATION = "23505";

interface Subject {
  id: string;
  workflow: string;
  status: RunStatus;
  begun: boolean;
  cancelCause: string | null;
  queue: string | null;
  dedupe: string | null;
  dueAt: number | null;
  output: string | null;
  now: number;
}

export interface ResumeRequest {
  queue?: string;
  /** A stalled run goes on in spite of what it has objected to. */
  accept?: boolean;
  /** Gets the runs that keep the failure which they ended with, and its operation. */
  keptFailures?: Map<string, string>;
}

/** Letting runs go on that have stopped, or that wait to begin. */
export class Resumptions {
  constructor(private readonly database: Database) {}

  /** Gives those of the ids that there was something to resume in. */
  async resume(ids: readonly string[], key: string, request: ResumeRequest): Promise<Verdict<string[]>> {
    const work = async (connection: Connection): Promise<string[]> => {
      const resumption = new Resumption(connection, this.database.dialect, key);
      await requireQueue(connection, this.database.dialect, request.queue ?? null);
      const resumed = new Set<string>();
      for (const id of [...new Set(ids)].sort()) if (await resumption.of(id, request)) resumed.add(id);
      return [...new Set(ids)].filter((id) => resumed.has(id));
    };
    try {
      return await allOrNothing(this.database, work);
    } catch (error) {
      // A run with the same dedupe key was created meanwhile. The second try sees it.
      if ((error as { code?: unknown }).code === UNIQUE_VIOLATION) return allOrNothing(this.database, work);
      throw error;
    }
  }

  /** Makes a run that has not begun ready at this time. */
  setDelay(id: string, key: string, dueAt: number): Promise<Verdict<void>> {
    const { dialect } = this.database;
    return allOrNothing(this.database, async (connection) => {
      const { begun, status, now } = await lock(connection, dialect, id);
      if (await isRepeat(connection, id, key)) return;
      if (begun || !leadsFrom("set-delay", status)) throw new ChangeBlocked({ kind: "begun", id, status });
      await connection.query(
        dueAt > now
          ? sql`update perdure.runs set ${setStatus("set-delay", "delayed")}, due_at = ${dueAt} where id = ${id}`
          : sql`update perdure.runs set ${setStatus("set-delay", "queued")}, due_at = ${now}, debounce = null where id = ${id}`,
      );
      const detail = `until ${new Date(dueAt).toISOString()}`;
      await recordIntervention(connection, dialect, { runId: id, key, kind: "delayed", detail });
    });
  }
}

async function lock(connection: Connection, dialect: Dialect, id: string): Promise<Subject> {
  const [run] = await connection.query<Subject>(sql`
    select id, workflow, status, begun, cancel_cause as "cancelCause", queue, dedupe, due_at as "dueAt",
      case when status = 'failed' then output end as output, ${dialect.now()} as now
    from perdure.runs where id = ${id} ${dialect.lock("no key update")}`);
  if (!run) throw new ChangeBlocked({ kind: "no-run", id });
  const [replacement] = await connection.query<{ old: string }>(sql`
    select old_id as old from perdure.replacements where old_id = ${id}
    union all select old_id from perdure.replacements where new_id = ${id}`);
  // An old run that has stalled in its clean-up may need a person to let it go on.
  if (replacement && run.status !== "stalled") throw new ChangeBlocked({ kind: "replacing", id, old: replacement.old });
  return run;
}

/** One call of resume, in its transaction. */
class Resumption {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly key: string,
  ) {}

  /**
   * `parent` is given if nobody named this run. It has whether steps may be repeated, and the ancestor that has to get an
   * exclusive slot first, if there is one.
   */
  async of(
    id: string,
    { queue, accept = false, keptFailures }: ResumeRequest,
    parent?: { repeats: boolean; leader: string | undefined },
  ): Promise<boolean> {
    const { connection, dialect, key } = this;
    const run = await lock(connection, dialect, id);
    if (await isRepeat(connection, id, key)) return true;
    const cut = new JournalCut(connection, dialect, id);
    const ended = run.status === "failed" || run.status === "cancelled";
    const asked = run.cancelCause !== null && run.status !== "completed";
    let dropped = ended || asked ? await cut.fromStop() : [];
    if (!ended && asked && (run.status === "running" || dropped.length > 0)) {
      throw new ChangeBlocked({ kind: "stopping", id });
    }
    const moves =
      queue !== undefined && queue !== run.queue && (run.status === "queued" || run.status === "interrupted");
    if (!ended && !asked && !moves && run.status !== "stalled" && run.status !== "delayed") return false;

    if (run.status === "failed" && dropped.length === 0) dropped = await cut.lastFailures(run.output!);
    const kept = run.status === "failed" && dropped.length === 0 ? await cut.earlierFailure(run.output!) : undefined;
    if (kept !== undefined) keptFailures?.set(id, kept);
    if (ended) await this.refuseRival(run);
    if (ended) await this.refuseReplaced(id);
    await requireQueue(connection, dialect, queue ?? run.queue);
    if (ended) await refuseWaitingRequests(connection, id, run.now);
    const repeats = parent?.repeats ?? accept;
    if (ended) await guardRepeats(connection, dialect, { id, first: dropped[0], accepted: repeats });
    await cut.drop(dropped);
    await this.reopen(run, ended, queue ?? run.queue);
    if (moves) await wakeFollowers(connection, dialect, [id]);
    if (ended && parent?.leader) await follow(connection, id, parent.leader);
    const leader = ended && (await isExclusive(connection, queue ?? run.queue)) ? id : parent?.leader;
    const accepted = await this.settleObjections(run, accept);
    const details = [
      parent && "with its parent",
      queue && `onto queue ${queue}`,
      accepted && "accepting what it stalled on",
      kept && `keeping the failure of ${kept}, which other steps followed`,
    ];
    const detail = details.filter(Boolean).join(", ") || undefined;
    await recordIntervention(connection, dialect, { runId: id, key, kind: "resumed", detail, dropped });
    const stop = dropped[0] && isStop(dropped[0]) ? dropped[0] : undefined;
    const children = asked || stop ? await this.stoppedChildren(id, stop) : [];
    if (!stop) children.push(...(await this.failedChildren(id, dropped)));
    for (const child of children) await this.of(child, {}, { repeats, leader });
    return true;
  }

  /** Says whether any objection was accepted. */
  private async settleObjections({ id, status }: Subject, accept: boolean): Promise<boolean> {
    const { connection, dialect } = this;
    const objections = sql`from perdure.notes where run_id = ${id} and kind = 'objection'`;
    if (status === "stalled" && !accept) {
      // These only say that the run is not to be executed again under one build, which is what a resume asks for.
      await connection.query(sql`delete ${objections} and substr(key, 1, 6) = 'build '`);
      return false;
    }
    if (status !== "stalled" && status !== "failed" && status !== "cancelled") return false;
    if (status === "stalled") {
      await connection.query(sql`
        insert into perdure.notes (run_id, kind, key, written_at, value)
        select run_id, 'accepted', key, ${dialect.now()}, value ${objections} on conflict do nothing`);
    }
    const deleted = await connection.query(sql`delete ${objections} returning 1`);
    return status === "stalled" && deleted.length > 0;
  }

  private async reopen(run: Subject, ended: boolean, queue: string | null): Promise<void> {
    // Cancelling and resuming a run must not make it start before its time.
    const early = run.status === "cancelled" && !run.begun && run.dueAt !== null && run.dueAt > run.now;
    let move = setStatus("resume", "queued");
    if (early) move = setStatus("resume-delayed", "delayed");
    if (leadsFrom("resume-interrupted", run.status)) move = setStatus("resume-interrupted", "interrupted");
    const afresh = ended
      ? sql`ended_at = null, deadline_at = null, interrupted = false, recoveries = 0, last_chance = false,`
      : sql``;
    await this.connection.query(sql`
      update perdure.runs set ${afresh} ${move}, due_at = ${early ? run.dueAt : run.now}, queue = ${queue},
        epoch = epoch + 1, worker = null, cancel_cause = null, refused_by = null, debounce = null, output = null,
        waiting = null
      where id = ${run.id}`);
  }

  private async refuseReplaced(id: string): Promise<void> {
    const found = await this.connection.query(
      sql`select 1 from perdure.history where run_id = ${id} and kind = 'replaced'`,
    );
    if (found.length > 0) throw new ChangeBlocked({ kind: "replaced", id });
  }

  private async refuseRival({ id, workflow, dedupe }: Subject): Promise<void> {
    if (dedupe === null) return;
    const [rival] = await this.connection.query<{ id: string }>(sql`
      select id from perdure.runs
      where workflow = ${workflow} and dedupe = ${dedupe} and dedupe is not null and ended_at is null`);
    if (rival) throw new ChangeBlocked({ kind: "rival", id, rival: rival.id });
  }

  /** Those that were cancelled along with the run, except the ones that it started to clean up. */
  private async stoppedChildren(id: string, stop: Entry | undefined): Promise<string[]> {
    const children = await this.connection.query<{ id: string }>(sql`
      select id from perdure.runs where parent = ${id} and cancel_cause = 'parent' and status not in ('completed', 'failed')
        and created_at <= ${stop?.endedAt ?? Number.MAX_SAFE_INTEGER} order by id`);
    return children.map((child) => child.id);
  }

  /**
   * The children that the run died of, and their like that failed unseen beside them. An entry does not name its child,
   * but holds the child's error byte for byte.
   */
  private async failedChildren(id: string, dropped: readonly Entry[]): Promise<string[]> {
    const { connection, dialect } = this;
    const results = dropped.filter((entry) => entry.kind === "child" || entry.operation.startsWith("result#"));
    if (results.length === 0) return [];
    const workflows = results
      .filter((entry) => entry.kind === "child")
      .map(({ operation }) => operation.slice(0, operation.lastIndexOf("#")));
    const children = await connection.query<{ id: string; output: string }>(sql`
      select id, output from perdure.runs where parent = ${id} and status in ('failed', 'cancelled')
        and (workflow ${dialect.oneOf(workflows)} or output ${dialect.oneOf(results.map((entry) => entry.payload))})
      order by ended_at, num`);
    const kept = await connection.query<{ payload: string; count: number }>(sql`
      select payload, count(*) as count from perdure.entries
      where run_id = ${id} and not ok and kind in ('child', 'wait') group by payload`);
    // If three children failed alike and the kept journal has that error once, the run has dealt with the first of them.
    const handled = new Map(kept.map(({ payload, count }) => [payload, count]));
    const unhandled: string[] = [];
    for (const child of children) {
      const left = handled.get(child.output) ?? 0;
      if (left > 0) handled.set(child.output, left - 1);
      else unhandled.push(child.id);
    }
    return unhandled;
  }
}
