import type { Connection } from "../database.js";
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
}

/**
 * Decides which runs of one queue may start, inside the transaction that claims them. The queue's row stays locked
 * throughout, so all workers count the same slots. Runs that have begun go first, and the rate limit does not count
 * them again. Partitions take turns; within one, the order is by priority and then by age.
 */
export class Admission {
  /** When the rate limit will let more in, if it held any back. */
  retryAt: number | undefined;
  private queue!: QueueRecord & { lastPartition: string };
  private readonly taken = new Map<string, number>();

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly request: AdmissionRequest,
  ) {}

  async choose(): Promise<Candidate[]> {
    const { request } = this;
    const [queue] = await this.connection.query<typeof this.queue>(sql`
      select ${QUEUE_COLUMNS}, last_partition as "lastPartition" from perdure.queues where name = ${request.queue}
      ${this.dialect.lock("no key update")}`);
    if (!queue || queue.paused) return [];
    this.queue = queue;

    let room = Math.min(request.most, (queue.workerConcurrency ?? request.mostHeld) - request.held);
    if (room > 0 && queue.concurrency !== null) {
      const [slots] = await this.connection.query<{ used: number }>(sql`select count(*) as used ${this.slots()}`);
      room = Math.min(room, queue.concurrency - slots!.used);
    }
    const before = queue.lastPartition;
    const chosen = request.begun ? await this.rotate(true, room) : [];
    if (request.fresh && room > chosen.length) {
      chosen.push(...(await this.rotate(false, await this.allowance(room - chosen.length))));
    }
    if (queue.lastPartition !== before) {
      await this.connection.query(sql`
        update perdure.queues set last_partition = ${queue.lastPartition} where name = ${queue.name}`);
    }
    return chosen;
  }

  /** Counts runs that start for the first time against the rate limit. */
  async charge(runs: number): Promise<void> {
    if (runs === 0 || this.queue.ratePeriod === null) return;
    const { name, ratePeriod } = this.queue;
    const now = this.dialect.now();
    // In a subquery the clock is read once. Postgres can't look up in an index a value that keeps changing.
    await this.connection.query(
      sql`delete from perdure.admissions where queue = ${name} and at < (select ${now} - ${ratePeriod})`,
    );
    await this.connection.query(
      sql`insert into perdure.admissions (queue, at, runs) values (${name}, ${now}, ${runs})`,
    );
  }

  /** A sliding window: no period, wherever it begins, holds more starts than the limit. */
  private async allowance(wanted: number): Promise<number> {
    const { name, rateLimit, ratePeriod } = this.queue;
    if (rateLimit === null || ratePeriod === null) return wanted;
    const [window] = await this.connection.query<{ used: number; oldest: number | null }>(sql`
      select coalesce(sum(runs), 0) as used, min(at) as oldest from perdure.admissions
      where queue = ${name} and at >= (select ${this.dialect.now()} - ${ratePeriod})`);
    const left = rateLimit - window!.used;
    if (left < wanted && window!.oldest !== null) this.retryAt = window!.oldest + ratePeriod + 1;
    return Math.min(wanted, left);
  }

  /** Goes once round the partitions that have runs waiting, from the one after the last that was served. */
  private async rotate(begun: boolean, room: number): Promise<Candidate[]> {
    const chosen: Candidate[] = [];
    const seen = new Set<string>();
    for (let after = this.queue.lastPartition; chosen.length < room;) {
      // The look wraps round from the last partition to the first, so it may give one twice. Only the first time counts.
      const partitions = (await this.partitions(begun, after)).filter(({ key }) => seen.size < seen.add(key).size);
      chosen.push(...(await this.deal(begun, partitions, room - chosen.length)));
      if (partitions.length < PARTITIONS_PER_LOOK) break;
      after = partitions.at(-1)!.key;
    }
    return chosen;
  }

  /**
   * The partitions that have runs waiting, with the slots that each uses. With a, b and c waiting and `after` b, it gives
   * c, a, b, and c again, where it stops. `select distinct` would read every waiting run. This asks the index for the
   * next greater key, over and over: one probe for each partition.
   */
  private partitions(begun: boolean, after: string): Promise<{ key: string; used: number }[]> {
    const first = (bound: Fragment): Fragment =>
      sql`(select partition_key ${this.line(begun)} ${bound} order by partition_key limit 1)`;
    const next = (key: Fragment): Fragment =>
      sql`coalesce(${first(sql`and partition_key > ${key}`)}, ${first(nothing)})`;
    const used =
      this.queue.partitionConcurrency === null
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
  private async deal(begun: boolean, partitions: { key: string; used: number }[], room: number): Promise<Candidate[]> {
    const limit = this.queue.partitionConcurrency ?? Infinity;
    const free = ({ key, used }: { key: string; used: number }): number => limit - used - (this.taken.get(key) ?? 0);
    const open = partitions.filter((partition) => free(partition) > 0);
    if (open.length === 0) return [];
    const heads = sql`
      select id ${this.line(begun)} and partition_key = t.key and ${this.request.fits}
      order by priority, num limit ${Math.min(limit, Math.ceil(room / open.length))}`;
    const rows = await this.connection.query<Candidate & { key: string; priority: number; num: number }>(sql`
      select r.id, r.workflow, octet_length(r.input) as size, t.key, r.priority, r.num
      from ${this.dialect.table(open, { key: "text" })} cross join perdure.runs r where r.id ${this.dialect.among(heads)}`);
    const lines = new Map(open.map(({ key }): [string, Candidate[]] => [key, []]));
    for (const row of rows.sort((a, b) => a.priority - b.priority || a.num - b.num)) lines.get(row.key)!.push(row);

    const chosen: Candidate[] = [];
    for (let round = 0, before = -1; chosen.length > before; round++) {
      before = chosen.length;
      for (const partition of open) {
        const run = lines.get(partition.key)![round];
        if (!run || chosen.length === room || free(partition) <= 0) continue;
        chosen.push(run);
        this.taken.set(partition.key, (this.taken.get(partition.key) ?? 0) + 1);
        this.queue.lastPartition = partition.key;
      }
    }
    return chosen;
  }

  private line(begun: boolean): Fragment {
    return sql`from perdure.runs where ${READY} and queue is not null and queue = ${this.queue.name} and begun = ${begun}`;
  }

  private slots(): Fragment {
    return sql`from perdure.runs where status = 'running' and queue is not null and queue = ${this.queue.name}`;
  }
}
