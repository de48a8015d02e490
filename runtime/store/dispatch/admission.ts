import type { Connection } from "../database.js";
import { ExclusiveSlots, type Holder } from "../limits/exclusive-slots.js";
import { wakeFollowers } from "../limits/followers.js";
import { readState, StepUsage, Tally } from "../limits/queue-state.js";
import { type Allowance, Rates, UNLIMITED } from "../limits/rates.js";
import type { ClaimedRun } from "../records.js";
import { QUEUE_COLUMNS, type QueueRecord } from "./queues.js";
import { READY } from "../runs/statuses.js";
import { type Dialect, type Fragment, nothing, raw, sql } from "../sql.js";

const PARTITIONS_PER_LOOK = 100;

export interface Candidate {
  id: string;
  workflow: string;
  /** Of its input, in bytes. */
  size: number;
}

export interface AdmissionRequest {
  queue: string;
  worker: string;
  /** What the worker can execute. */
  fits: Fragment;
  /** The most to admit now. */
  most: number;
  /** How many of the queue's runs the worker has, and how many it may have if the queue does not say. */
  held: number;
  mostHeld: number;
  /** Whether runs that have begun, and runs that have not, were seen waiting. */
  begun: boolean;
  fresh: boolean;
  /** Whether to delete the starts that no rate limit counts any more. */
  tidy?: boolean;
}

/** A run that waits in line. One that `holds` has a slot of an exclusive queue already. */
type Waiting = Candidate & { key: string; holds?: boolean };

interface Partition {
  key: string;
  /** How many of its runs are executing. */
  used: number;
}

/**
 * Decides which runs of one queue may start, inside the transaction that claims them. The queue's row stays locked
 * throughout, so all workers count the same slots. Runs that have begun go first, and the rate limits do not count
 * them again. Partitions take turns; within one, the order is by priority and then by age.
 */
export class Admission {
  /** When a rate limit will let more in, if one held any back. */
  private retryAt: number | undefined;
  private stepsFirst = false;
  private queue!: QueueRecord & { lastPartition: string };
  private rates!: Rates;
  private exclusive: ExclusiveSlots | undefined;
  private steps = new StepUsage();
  private readonly chosen = new Map<string, Waiting>();
  /** What is left of `most` and `workerConcurrency`, of `concurrency`, and of `rateLimit`. */
  private room = 0;
  private freeSlots = Infinity;
  private starts = Infinity;
  /** The slots that the chosen runs take. */
  private readonly taken = new Tally();
  /** The partitions of an exclusive queue whose next run is not for this worker. No later one may overtake it. */
  private readonly blocked = new Set<string>();
  private readonly started = new Tally();

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly request: AdmissionRequest,
  ) {}

  async choose(): Promise<Candidate[]> {
    const { request, connection, dialect } = this;
    const [queue] = await connection.query<typeof this.queue>(sql`
      select ${QUEUE_COLUMNS}, last_partition as "lastPartition" from perdure.queues where name = ${request.queue}
      ${dialect.lock("no key update")}`);
    if (!queue || queue.paused) return [];
    this.queue = queue;
    this.rates = new Rates(connection, dialect, queue);
    if (queue.exclusive) this.exclusive = new ExclusiveSlots(connection, dialect, queue.name);

    const steps = queue.hasSteps ? await this.readSteps() : undefined;
    this.room = Math.min(
      request.most,
      (queue.workerConcurrency ?? request.mostHeld) - request.held - (steps?.here ?? 0),
    );
    const holders = this.room > 0 ? await this.countSlots() : [];
    const before = queue.lastPartition;
    for (const holder of holders) if (holder.begun) this.admit(holder);
    if (request.begun || this.exclusive) await this.rotate(true);
    if (request.fresh && this.room > 0 && (this.freeSlots > 0 || holders.length > 0)) {
      this.stepsFirst = steps?.waiting ?? false;
      if (!this.stepsFirst) await this.chooseFresh(holders.filter((holder) => !holder.begun));
    }
    if (queue.lastPartition !== before) {
      await connection.query(sql`
        update perdure.queues set last_partition = ${queue.lastPartition} where name = ${queue.name}`);
    }
    return [...this.chosen.values()];
  }

  /** Notes those of the chosen runs that have been claimed. First starts count against the rate limits. */
  async record(runs: readonly ClaimedRun[]): Promise<{ retryAt?: number; stepsFirst?: boolean; exclusive?: boolean }> {
    if (!this.queue) return {};
    const { rateLimit, partitionRateLimit } = this.queue;
    await this.exclusive?.give(runs.filter(({ id }) => !this.chosen.get(id)!.holds).map(({ id }) => id));
    if (this.exclusive) {
      for (const run of runs) run.exclusive = true;
      const resumed = runs.filter((run) => run.epoch > 1).map(({ id }) => id);
      await wakeFollowers(this.connection, this.dialect, resumed);
    }
    await this.rates.charge(runs.filter((run) => run.fresh).map((run) => run.partition!));
    if (this.request.tidy && (rateLimit ?? partitionRateLimit) !== null) await this.rates.tidy();
    return { retryAt: this.retryAt, stepsFirst: this.stepsFirst, exclusive: this.exclusive !== undefined };
  }

  /** Steps belong to work that has begun, so those that wait for the queue's room get it first. */
  private async readSteps(): Promise<{ here: number; waiting: boolean }> {
    const { state, dueAt, now } = await readState(this.connection, this.dialect, this.queue.name);
    this.steps = new StepUsage(state);
    const here = state.workers[this.request.worker]?.slots.filter(([, kind]) => kind === "own").length ?? 0;
    return { here, waiting: state.full || (dueAt !== null && dueAt <= now) };
  }

  /** Gives the runs that have exclusive slots and are ready: they go on even if there is no slot for any other. */
  private async countSlots(): Promise<(Holder & Waiting)[]> {
    const { concurrency } = this.queue;
    if (concurrency === null) return [];
    const holders = await this.exclusive?.holders(this.request.fits);
    const used =
      holders?.length ??
      (await this.connection.query<{ used: number }>(sql`select count(*) as used ${this.slots()}`))[0]!.used;
    this.freeSlots = concurrency - used - this.steps.total;
    return ready(holders ?? []);
  }

  /** `continued` are runs that have continued as new, and kept their exclusive slots. */
  private async chooseFresh(continued: Waiting[]): Promise<void> {
    const rate = await this.rates.ofQueue();
    this.starts = rate.left - this.steps.starting.total;
    const rates = await this.rates.ofPartitions(continued.map(({ key }) => key));
    for (const run of continued) if (this.starts > 0 && this.startsIn(run.key, rates) > 0) this.admit(run, true);
    await this.rotate(false);
    if (this.starts <= 0) this.retryBy(rate);
  }

  private admit(run: Waiting, fresh = false): void {
    if (this.room <= 0) return;
    this.chosen.set(run.id, run);
    this.room--;
    if (fresh) this.starts--;
    if (fresh) this.started.add(run.key);
    if (run.holds) return;
    this.freeSlots--;
    this.taken.add(run.key);
  }

  /** How many more runs may be admitted that have no slot yet. */
  private get free(): number {
    return Math.min(this.room, this.freeSlots, this.starts);
  }

  private startsIn(key: string, rates: ReadonlyMap<string, Allowance>): number {
    const rate = rates.get(key) ?? UNLIMITED;
    const left = rate.left - this.steps.starting.of(key) - this.started.of(key);
    if (left <= 0) this.retryBy(rate);
    return left;
  }

  private retryBy({ growsAt }: Allowance): void {
    if (growsAt !== undefined) this.retryAt = Math.min(this.retryAt ?? Infinity, growsAt);
  }

  /** Goes once round the partitions that have runs waiting, from the one after the last that was served. */
  private async rotate(begun: boolean): Promise<void> {
    const seen = new Set<string>();
    for (let after = this.queue.lastPartition; this.free > 0;) {
      // The look wraps round from the last partition to the first, so it may give one twice. Only the first time counts.
      const partitions = (await this.partitions(begun, after)).filter(({ key }) => seen.size < seen.add(key).size);
      await this.deal(begun, partitions);
      if (partitions.length < PARTITIONS_PER_LOOK) break;
      after = partitions.at(-1)!.key;
    }
  }

  /**
   * The partitions that have runs waiting, with the slots that each uses. With a, b and c waiting and `after` b, it gives
   * c, a, b, and c again, where it stops. `select distinct` would read every waiting run. This asks the index for the
   * next greater key, over and over: one probe for each partition.
   */
  private partitions(begun: boolean, after: string): Promise<Partition[]> {
    const first = (bound: Fragment): Fragment =>
      sql`(select partition_key ${this.line(begun)} ${bound} order by partition_key limit 1)`;
    const next = (key: Fragment): Fragment =>
      sql`coalesce(${first(sql`and partition_key > ${key}`)}, ${first(nothing)})`;
    const used =
      this.queue.partitionConcurrency === null || this.exclusive
        ? raw("0")
        : sql`(select count(*) ${this.slots()} and partition_key = p.key)`;
    return this.connection.query(sql`
      with recursive s (key) as materialized (select ${next(sql`${after}`)}), p (key, place) as (
        select key, 1 from s
        union all select ${next(raw("p.key"))}, place + 1 from p
        where p.key is not null and place < ${PARTITIONS_PER_LOOK} and (place = 1 or p.key <> (select key from s)))
      select key, ${used} as used from p where key is not null order by place`);
  }

  /** Deals out the room, one run to each partition in turn. */
  private async deal(begun: boolean, partitions: Partition[]): Promise<void> {
    if (partitions.length === 0) return;
    const keys = partitions.map(({ key }) => key);
    const holders = (await this.exclusive?.holders(this.request.fits, keys)) ?? [];
    const rates = begun ? new Map<string, Allowance>() : await this.rates.ofPartitions(keys);
    const used = new Tally();
    for (const partition of partitions) used.add(partition.key, partition.used + this.steps.of(partition.key));
    for (const { key } of holders) used.add(key);
    const limit = this.queue.partitionConcurrency ?? Infinity;
    const slotsIn = (key: string): number => limit - used.of(key) - this.taken.of(key);

    const lines = new Map(keys.map((key): [string, Waiting[]] => [key, []]));
    for (const run of ready(holders))
      if (Boolean(run.begun) === begun && !this.chosen.has(run.id)) lines.get(run.key)!.push(run);
    const open = keys.filter((key) => slotsIn(key) > 0 && this.startsIn(key, rates) > 0 && !this.blocked.has(key));
    for (const run of await this.heads(begun, open, Math.min(limit, Math.ceil(this.free / open.length)), holders)) {
      if (!run.fits) this.blocked.add(run.key);
      if (!this.blocked.has(run.key)) lines.get(run.key)!.push(run);
    }

    for (let round = 0, before = -1; this.chosen.size > before; round++) {
      before = this.chosen.size;
      for (const [key, line] of lines) {
        const run = line[round];
        if (!run || this.free <= 0 || (!run.holds && slotsIn(key) <= 0) || this.startsIn(key, rates) <= 0) continue;
        this.admit(run, !begun);
        this.queue.lastPartition = key;
      }
    }
  }

  /** The first runs of each partition, in order. Only on an exclusive queue are those that don't fit among them. */
  private async heads(
    begun: boolean,
    keys: string[],
    most: number,
    holders: Holder[],
  ): Promise<(Waiting & { fits: boolean })[]> {
    if (keys.length === 0) return [];
    const { dialect } = this;
    const { fits } = this.request;
    const [wanted, fitting] = this.exclusive
      ? [
          sql`not (id ${dialect.oneOf(holders.map(({ id }) => id))})`,
          sql`(select 1 from perdure.runs where id = r.id and ${fits}) is not null`,
        ]
      : [fits, raw("true")];
    const heads = sql`
      select id ${this.line(begun)} and partition_key = t.key and ${wanted} order by priority, num limit ${most}`;
    const table = dialect.table(
      keys.map((key) => ({ key })),
      { key: "text" },
    );
    const rows = await this.connection.query<Waiting & { fits: boolean; priority: number; num: number }>(sql`
      select r.id, r.workflow, octet_length(r.input) as size, t.key, r.priority, r.num, ${fitting} as fits
      from ${table} cross join perdure.runs r where r.id ${dialect.among(heads)}`);
    return rows.sort((a, b) => a.priority - b.priority || a.num - b.num);
  }

  private line(begun: boolean): Fragment {
    return sql`from perdure.runs where ${READY} and queue is not null and queue = ${this.queue.name} and begun = ${begun}`;
  }

  private slots(): Fragment {
    return sql`from perdure.runs where status = 'running' and queue is not null and queue = ${this.queue.name}`;
  }
}

function ready(holders: Holder[]): (Holder & Waiting)[] {
  return holders.filter((holder) => holder.ready).map((holder) => ({ ...holder, holds: true }));
}
