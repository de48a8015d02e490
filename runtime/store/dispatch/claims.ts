import { StaleWorkerError } from "../../base/stale-worker-error.js";
import { PerdureError } from "../../base/errors.js";
import { Admission, type AdmissionRequest, type Candidate } from "./admission.js";
import { type Connection, type Database, preparing } from "../database.js";
import { addHistory } from "../runs/write-history.js";
import { answerKnocks } from "../messaging/messages.js";
import { QUESTIONS_DUE } from "../messaging/questions.js";
import { releaseReplacements, RIPE_REPLACEMENTS } from "../repair/replacements.js";
import { pinsFor, readPin } from "./version-pins.js";
import { type ClaimedRun, type Note, NOTE_KINDS, type StreamState } from "../records.js";
import { NOT_COMPLETED, READY, setStatus, TIMED } from "../runs/statuses.js";
import { type Fragment, join, nothing, raw, sql } from "../sql.js";
import { fromState } from "../limits/queue-state.js";
import { REALLY_PAUSED } from "./queues.js";
import { isWitnessed } from "../commit/lost-commit-detection.js";

const PROMOTIONS = 1000;
/** One claim takes no more input than this, beyond its first run. */
const CLAIM_BYTES = 32 * 1024 * 1024;

/** A worker, as far as it matters for what it can execute. */
export interface Claimant {
  worker: string;
  name: string;
  appVersion: string;
  /** Fingerprints by workflow. */
  workflows: ReadonlyMap<string, string>;
  instances: readonly string[];
  /** Marks the runs that stalled on this worker's code. */
  stallMark: string;
  /** Runs that it leaves alone for now. */
  passedOver?: readonly string[];
}

/** Which interrupted runs to take: those with recoveries to spare, only those on their last, or none. */
export type Recovering = "ordinary" | "last-chance" | "none";

export interface Survey {
  /** When the next delayed or suspended run is due; 0 if a message or the end of a replaced run may have made one due. */
  dueAt: number | null;
  /** When a worker should next look at the questions about runs. */
  questionsAt: number | null;
  /** Whether the worker can execute a ready run that is on no queue. */
  unqueued: boolean;
  lastChance: boolean;
  queues: { queue: string; begun: boolean; fresh: boolean }[];
  /** The queues that steps hold or wait for, and when each is next worth a look. */
  steps: { queue: string; dueAt: number }[];
}

export interface ClaimRequest {
  /** The same for every try of one claim. */
  token: string;
  /** An earlier try failed, and may have gone through. */
  repeated: boolean;
  recovering: Recovering;
  most: number;
  /** Among runs on no queue, only those of workflows whose names come after this. */
  after?: string;
  admission?: Omit<AdmissionRequest, "fits" | "most" | "worker">;
}

export interface Claim {
  runs: ClaimedRun[];
  retryAt?: number;
  /** The queue's room is left to its steps. */
  stepsFirst?: boolean;
  exclusive?: boolean;
}

/** The store has refused a claim, and no try of it went through. `runs` are those that it was about to take. */
export class FailedClaim extends PerdureError {
  constructor(
    readonly runs: readonly string[],
    cause: unknown,
  ) {
    super("CONFLICT", (cause as Error).message, { cause });
  }
}

/** A run's own row, which `complete` makes a `ClaimedRun` of. */
export type ClaimedRow = ClaimedRun & { pin: string | null };

/** The kinds of note that an execution begins with: all but those that are read only when they are needed. */
export const CLAIMED_NOTES: readonly Note["kind"][] = NOTE_KINDS.filter(
  (kind) => kind !== "event" && kind !== "outcome" && kind !== "continued",
);

const CLAIMED =
  raw(`id, workflow, instance, input, seed, epoch, parent, queue, partition_key as partition, trace, unchecked,
  coalesce(due_at, created_at) as "readyAt",
  started_at as "startedAt", deadline_at as "deadlineAt", fresh, interrupted, recoveries, last_chance as "lastChance",
  cancel_cause is not null as cancelled, pinned_version as pin, calls`);

/** Finding runs that are ready, and making them a worker's. Nothing here reads a run that is asleep or finished. */
export class Claims {
  constructor(private readonly database: Database) {}

  /** One read that says whether there is anything to do. */
  async survey(claimant: Claimant, recovering: Recovering): Promise<Survey> {
    const any = (condition: Fragment, order: string): Fragment =>
      sql`(select 1 from perdure.runs where ${condition} order by ${raw(order)} limit 1) is not null`;
    const waiting = (begun: boolean): Fragment =>
      any(sql`${READY} and queue is not null and queue = q.name and begun = ${begun}`, "partition_key");
    // A row for each queue, and one for the runs on no queue. That one borrows two columns: its `fresh` is `unqueued`,
    // and its `begun` is `lastChance`.
    const steps = fromState("case when calling then 0 else due_at end", raw("q.name"));
    type Row = Pick<Survey, "dueAt" | "questionsAt"> & { queue: string | null; begun: boolean; fresh: boolean };
    const rows = await preparing(this.database).query<Row>(sql`
      select null as queue, ${QUESTIONS_DUE} as "questionsAt",
        coalesce((select 0 from perdure.knocks order by num limit 1), (select 0 ${RIPE_REPLACEMENTS} limit 1),
          (select min(due_at) from perdure.runs where ${TIMED})) as "dueAt",
        ${any(sql`${READY} and queue is null and ${this.fits(claimant, recovering)}`, "workflow, num")} as fresh,
        ${any(this.fits(claimant, "last-chance"), "workflow, num")} as begun
      union all select name, null, case when has_steps then ${steps} end, ${waiting(false)}, ${waiting(true)}
      from perdure.queues q where not ${REALLY_PAUSED}`);
    const general = rows.find((row) => row.queue === null)!;
    return {
      dueAt: general.dueAt,
      questionsAt: general.questionsAt,
      unqueued: Boolean(general.fresh),
      lastChance: Boolean(general.begun),
      queues: rows.filter(
        (row): row is Row & { queue: string } => row.queue !== null && Boolean(row.begun || row.fresh),
      ),
      steps: rows.filter((row): row is Row & Survey["steps"][number] => row.queue !== null && row.dueAt !== null),
    };
  }

  /** Makes ready the delayed and suspended runs whose time has come. Says whether there were any. */
  async promote(now: number): Promise<boolean> {
    const { dialect } = this.database;
    const due = sql`
      select id from perdure.runs where ${TIMED} and due_at <= ${now} order by due_at limit ${PROMOTIONS}
      ${dialect.lock("no key update", "skip locked")}`;
    const promoted = await this.database.query(sql`
      update perdure.runs set ${setStatus("due", "queued")}, debounce = null, due_at = ${now}
      where id ${dialect.among(due)} returning 1`);
    const released = await releaseReplacements(this.database);
    return (await answerKnocks(this.database)) || released || promoted.length > 0;
  }

  /** Claims runs from one queue, or from among those on none. A worker that was taken for dead gets nothing. */
  claim(claimant: Claimant, request: ClaimRequest): Promise<Claim> {
    const { dialect } = this.database;
    const { worker } = claimant;
    /** Set once it is known that no earlier try went through. */
    let offered: Candidate[] | undefined;
    const claiming = this.database.transaction(async (plain): Promise<Claim> => {
      const connection = preparing(plain);
      // A claim that timed out here may still be open on the server, with its key share lock. A repeat's full lock waits
      // for it, and then finds its runs by the token. Otherwise they would be this worker's without its knowing.
      const lock = dialect.lock(request.repeated ? "update" : "key share");
      const [alive] = await connection.query<{ witnessed: boolean }>(
        sql`select ${isWitnessed(dialect, worker)} as witnessed from perdure.workers where id = ${worker} ${lock}`,
      );
      if (!alive) return { runs: [] };
      if (!alive.witnessed) throw new StaleWorkerError(worker, "unwitnessed");
      if (request.repeated) {
        const earlier = await connection.query<ClaimedRow>(sql`
          select ${CLAIMED} from perdure.runs
          where status = 'running' and ${NOT_COMPLETED} and worker = ${claimant.worker} and claim = ${request.token}`);
        if (earlier.length > 0) return { runs: await this.complete(connection, earlier) };
      }

      offered = [];
      const fits = this.fits(claimant, request.recovering);
      if (!request.admission) {
        offered = await connection.query<Candidate>(sql`
          select id, workflow, octet_length(input) as size from perdure.runs where ${READY} and queue is null and ${fits}
            and workflow > ${request.after ?? ""}
          order by workflow, num limit ${request.most} ${dialect.lock("no key update", "skip locked")}`);
        return { runs: await this.take(connection, claimant, request, offered) };
      }
      const admission = new Admission(connection, dialect, { ...request.admission, fits, worker, most: request.most });
      const runs = await this.take(connection, claimant, request, (offered = await admission.choose()));
      return { runs, ...(await admission.record(runs)) };
    });
    return claiming.catch((error: unknown) => {
      if (!offered || error instanceof PerdureError) throw error;
      throw new FailedClaim(
        offered.map((run) => run.id),
        error,
      );
    });
  }

  /** Lets the workers that stalled on a run try it again, and says whether it was still stalled. */
  async retryStalled(id: string): Promise<boolean> {
    const rows = await this.database.query(
      sql`update perdure.runs set refused_by = null where id = ${id} and status = 'stalled' returning 1`,
    );
    return rows.length > 0;
  }

  /** Some of the workflows and instances that have had runs waiting since `before`, for warning of missing ones. */
  neglected(before: number): Promise<{ workflow: string; instance: string | null; queue: string | null }[]> {
    const oldest = (status: string): Fragment => sql`
      select * from (
        select workflow, instance, queue, coalesce(due_at, created_at) as since from perdure.runs
        where status = ${status} and ${NOT_COMPLETED} order by created_at limit 100) oldest`;
    // In a transaction for its planner settings: without statistics Postgres would sort the whole backlog.
    return this.database.transaction((connection) =>
      connection.query(sql`
      select distinct workflow, instance, queue from (${oldest("queued")} union all ${oldest("interrupted")}) ready
      where since <= ${before}`),
    );
  }

  /** Adds to runs what their execution needs besides the journal itself. */
  async complete(connection: Connection, runs: ClaimedRow[]): Promise<ClaimedRun[]> {
    for (const run of runs) {
      Object.assign(run, { rules: readPin(run.pin).rules, cancelledAt: null, length: 0, notes: [], streams: [] });
    }
    if (runs.length === 0) return runs;
    await this.dateCancellations(
      connection,
      runs.filter((run) => run.cancelled),
    );
    const byId = new Map(runs.map((run) => [run.id, run]));
    // A run that is on its first claim has written nothing, unless it has continued as new.
    const used = runs.filter((run) => !run.fresh || run.epoch > 1);
    if (used.length === 0) return runs;
    const { dialect } = this.database;
    const ids = dialect.oneOf(used.map((run) => run.id));
    const lengths = await connection.query<{ id: string; last: number | null }>(sql`
      select t.id, (select max(seq) from perdure.entries where run_id = t.id) as last from ${dialect.table(used, { id: "text" })}`);
    for (const { id, last } of lengths) byId.get(id)!.length = (last ?? -1) + 1;
    const notes = await connection.query<Note & { id: string }>(sql`
      select run_id as id, kind, key, value, version from perdure.notes where run_id ${ids}
        and kind in (${raw(CLAIMED_NOTES.map((kind) => `'${kind}'`).join(", "))})`);
    for (const note of notes) byId.get(note.id)!.notes.push(note);
    const streams = await connection.query<StreamState & { id: string }>(sql`
      select run_id as id, key, max(position) + 1 as length, count(payload) < count(*) as closed
      from perdure.chunks where run_id ${ids} group by run_id, key`);
    for (const stream of streams) byId.get(stream.id)!.streams.push(stream);
    return runs;
  }

  /**
   * Sets `cancelledAt` from the history. A cancel may come just before the run continues as new, which clears the
   * history but not the request. Then the time of continuing stands in for it.
   */
  private async dateCancellations(connection: Connection, runs: ClaimedRun[]): Promise<void> {
    if (runs.length === 0) return;
    const requests = await connection.query<{ id: string; at: number | null }>(sql`
      select t.id, (
        select at from perdure.history where run_id = t.id and kind in ('cancel-requested', 'continued')
        order by num desc limit 1) as at
      from ${this.database.dialect.table(runs, { id: "text" })}`);
    const times = new Map(requests.map(({ id, at }) => [id, at]));
    for (const run of runs) run.cancelledAt = times.get(run.id) ?? run.readyAt;
  }

  /** The condition that this worker can execute a run, and wants to now. */
  private fits(
    { workflows, instances, appVersion, stallMark, passedOver }: Claimant,
    recovering: Recovering,
  ): Fragment {
    const { dialect } = this.database;
    const pins = pinsFor(appVersion).map((pin) => sql`${pin}`);
    const interrupted = {
      ordinary: "not (last_chance and status = 'interrupted')",
      "last-chance": "last_chance and status = 'interrupted'",
      none: "status <> 'interrupted'",
    }[recovering];
    return sql`${raw(interrupted)} and workflow ${dialect.oneOf([...workflows.keys()])}
      and (instance is null or instance ${dialect.oneOf(instances)})
      and (pinned_version is null or pinned_version in (${join(pins, ", ")}))
      and (refused_by is null or refused_by not like ${`%${stallMark}%`})
      ${passedOver?.length ? sql`and not (id ${dialect.oneOf(passedOver)})` : nothing}`;
  }

  private async take(
    connection: Connection,
    claimant: Claimant,
    request: ClaimRequest,
    offered: Candidate[],
  ): Promise<ClaimedRun[]> {
    let bytes = 0;
    const candidates = offered.filter((run, place) => (bytes += run.size) <= CLAIM_BYTES || place === 0);
    if (candidates.length === 0) return [];
    const { dialect } = this.database;
    const now = dialect.now();
    const names = [...new Set(candidates.map((run) => run.workflow))];
    const code = names.map((name) => ({ name, fingerprint: claimant.workflows.get(name) }));
    const free = sql`
      select id from perdure.runs where id ${dialect.oneOf(candidates.map((run) => run.id))} and ${READY}
      ${dialect.lock("no key update", "skip locked")}`;
    // A run that was woken at 10:00 and gets a slot at 10:05 has its deadline moved by those five minutes.
    const waited = sql`case when queue is not null and status = 'queued' and due_at < ${now} then ${now} - due_at else 0 end`;
    // Assignments read the row as it was, so `fresh` tells the worker whether this is the first claim.
    const runs = await connection.query<ClaimedRow>(sql`
      update perdure.runs as r set ${setStatus("claim", "running")}, epoch = epoch + 1, worker = ${claimant.worker},
        claim = ${request.token}, fresh = not begun, begun = true, started_at = coalesce(started_at, ${now}),
        deadline_at = coalesce(deadline_at + ${waited}, ${now} + timeout), output = null,
        app_version = coalesce(app_version, ${claimant.appVersion}),
        fingerprint = coalesce(fingerprint,
          (select t.fingerprint from ${dialect.table(code, { name: "text", fingerprint: "text" })} where t.name = r.workflow))
      where id ${dialect.among(free)} returning ${CLAIMED}`);

    const resumed = runs.filter((run) => !run.fresh);
    if (resumed.length > 0) {
      await connection.query(
        sql`delete from perdure.waits where run_id ${dialect.oneOf(resumed.map((run) => run.id))}`,
      );
      const recovered = resumed
        .filter((run) => run.interrupted)
        .map(({ id }) => ({ id, detail: `by worker ${claimant.name}` }));
      await addHistory(connection, dialect, "recovered", recovered);
    }
    const places = new Map(candidates.map((run, place) => [run.id, place]));
    return this.complete(
      connection,
      runs.sort((a, b) => places.get(a.id)! - places.get(b.id)!),
    );
  }
}
