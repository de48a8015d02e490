import type { Connection } from "../database.js";
import type { QueueRecord } from "../dispatch/queues.js";
import { sql } from "../sql.js";
import { type QueueState, StepUsage, Tally } from "./queue-state.js";
import { type Allowance, type Rates, UNLIMITED } from "./rates.js";

/** What each of a queue's limits has left for steps, with its runs counted too. */
export class StepRoom {
  usage = new StepUsage();
  private readonly runs = new Tally();
  private readonly runsByWorker = new Tally();
  private rate = UNLIMITED;
  private readonly partitionRates = new Map<string, Allowance>();

  constructor(
    private readonly queue: QueueRecord,
    private readonly state: QueueState,
    private readonly rates: Rates,
    private readonly mostHeld: number,
  ) {}

  get slots(): number {
    return Math.min(this.loans, (this.queue.concurrency ?? Infinity) - this.runs.total - this.usage.total);
  }

  /** For a step that borrows its run's slot. Steps may still be at work in those of runs that have just ended. */
  get loans(): number {
    const { own, elsewhere, "of-run": ofRun } = this.usage.slots;
    return (this.queue.concurrency ?? Infinity) - own.total - elsewhere.total - ofRun.total;
  }

  get starts(): Allowance {
    return { ...this.rate, left: this.rate.left - this.usage.starting.total };
  }

  async read(connection: Connection): Promise<void> {
    const { name, concurrency, partitionConcurrency, workerConcurrency } = this.queue;
    this.recount();
    this.rate = await this.rates.ofQueue();
    if ((concurrency ?? partitionConcurrency ?? workerConcurrency) === null) return;
    const running = await connection.query<{ key: string; worker: string; count: number }>(sql`
      select partition_key as key, worker, count(*) as count from perdure.runs
      where status = 'running' and queue is not null and queue = ${name} group by partition_key, worker`);
    for (const { key, worker, count } of running) {
      this.runs.add(key, count);
      this.runsByWorker.add(worker, count);
    }
  }

  /** Call it before `startsIn` for these. */
  async readPartitions(keys: readonly string[]): Promise<void> {
    const unread = [...new Set(keys)].filter((key) => !this.partitionRates.has(key));
    for (const [key, allowance] of await this.rates.ofPartitions(unread)) this.partitionRates.set(key, allowance);
  }

  recount(): void {
    this.usage = new StepUsage(this.state);
  }

  slotsIn(key: string): number {
    return Math.min(
      this.loansIn(key),
      (this.queue.partitionConcurrency ?? Infinity) - this.runs.of(key) - this.usage.of(key),
    );
  }

  /** For a step that borrows a slot. The partition's runs don't count: they may be waiting for steps in this one's. */
  loansIn(key: string): number {
    return (this.queue.partitionConcurrency ?? Infinity) - this.usage.of(key) - this.usage.slots["of-run"].of(key);
  }

  startsIn(key: string): Allowance {
    const rate = this.partitionRates.get(key) ?? UNLIMITED;
    return { ...rate, left: rate.left - this.usage.starting.of(key) };
  }

  slotsOn(worker: string): number {
    const steps = this.state.workers[worker]?.slots.filter(([, kind]) => kind === "own").length ?? 0;
    return (this.queue.workerConcurrency ?? this.mostHeld) - this.runsByWorker.of(worker) - steps;
  }
}
