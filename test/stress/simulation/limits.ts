import { currentStep, type QueueOptions, queues, runs, start } from "perdure";
import { type Call, calling, KEY_QUEUE, keyed, STEP_QUEUE } from "./limited-work.js";
import type { Machine } from "./machine.js";
import type { World } from "./world.js";

type Rate = { limit: number; per: number };

interface Attempt {
  machine: Machine;
  worker: string;
  partition: string;
  at: number;
}

/**
 * A seed with steps on a queue, `atMostOnce` steps and an exclusive queue. It is judged by when steps really begin and
 * end. Those of a worker that has been taken for dead don't count, since nothing can stop them.
 */
export class Limits {
  private limits!: QueueOptions & { rateLimit?: Rate; partitionRateLimit?: Rate };
  private pending = 0;
  private calls = 0;
  private readonly starts: Attempt[] = [];
  private readonly atWork = new Set<Attempt>();
  private readonly attempts = new Set<string>();
  private readonly cancelled = new Set<string>();

  constructor(private readonly world: World) {}

  /** Every run has ended, and no slot has leaked. */
  get over() {
    const left = `
      select 1 from perdure_runs where ended_at is null union all select 1 from perdure_queue_states where due_at is not null`;
    return this.pending === 0 && this.world.store.rows(left).length === 0;
  }

  async begin() {
    const { random } = this.world;
    const rate = () => ({ limit: random.between(1, 3), per: random.pick([20, 150]) });
    this.limits = {
      concurrency: random.maybe(0.6, random.between(1, 3)),
      workerConcurrency: random.maybe(0.3, random.between(1, 2)),
      partitionConcurrency: random.maybe(0.4, 1),
      rateLimit: random.maybe(0.4, rate()),
      partitionRateLimit: random.maybe(0.4, rate()),
    };
    const perKey = { partitionConcurrency: 1, exclusive: true, concurrency: random.maybe(0.3, 1) };
    await this.call(() => queues.define(STEP_QUEUE, this.limits));
    await this.call(() => queues.define(KEY_QUEUE, { ...perKey, partitionRateLimit: random.maybe(0.2, rate()) }));
    random.times(2, 5, (index) => this.later(200, () => this.startCalling(`c${index}`)));
    random.times(1, 2, (index) => this.later(100, () => this.startKeyed(`k${index}`)));
    if (random.chance(0.15)) this.later(300, () => this.pause());
  }

  /** An attempt on the queue begins. Gives what to call when it ends. */
  enter(machine: Machine, { token, partition, atMostOnce }: Call) {
    const { record, timeline, store } = this.world;
    const number = currentStep().attempt;
    record.log(machine.name, `starts ${token} in ${partition}, attempt ${number}`);
    if (atMostOnce && this.attempts.has(`${token} ${number}`)) record.violate("at-most-once", `${token} ran twice`);
    this.attempts.add(`${token} ${number}`);

    const attempt = { machine, worker: machine.runtime!.worker!.lease.id, partition, at: timeline.now };
    const alive = new Set(store.rows("select id from perdure_workers").map(({ id }) => id));
    if (!alive.has(attempt.worker)) return () => {};
    this.starts.push(attempt);
    this.atWork.add(attempt);
    const busy = [...this.atWork].filter((other) => alive.has(other.worker) && !other.machine.gone);
    const inPartition = (other: Attempt) => other.partition === partition;
    const recent = (rate?: Rate) => this.starts.filter(({ at }) => at > timeline.now - (rate?.per ?? 0));
    const { concurrency, workerConcurrency, partitionConcurrency, rateLimit, partitionRateLimit } = this.limits;
    const here = busy.filter((other) => other.machine === machine);
    this.limit("concurrency", concurrency, busy);
    this.limit("workerConcurrency", workerConcurrency, here);
    this.limit("partitionConcurrency", partitionConcurrency, busy.filter(inPartition));
    this.limit("rateLimit", rateLimit?.limit, recent(rateLimit));
    this.limit("partitionRateLimit", partitionRateLimit?.limit, recent(partitionRateLimit).filter(inPartition));
    return () => void this.atWork.delete(attempt);
  }

  /** A step of a run on the exclusive queue begins. Every run of its key that was started before it must have ended. */
  touched(id: string) {
    const { record, store } = this.world;
    const unfinished = store.rows(`
      select id from perdure_runs where ended_at is null and queue = '${KEY_QUEUE}'
        and partition_key = (select partition_key from perdure_runs where id = '${id}' and ended_at is null) order by num`);
    if (unfinished.length > 1) record.count("exercised: run waited for its key");
    if (unfinished.length > 0 && unfinished[0]!.id !== id)
      record.violate("exclusive", `${id} is at work before ${unfinished[0]!.id} has ended`);
  }

  check() {
    const { store, record } = this.world;
    for (const { id, status, output } of store.rows("select id, status, output from perdure_runs")) {
      if (status !== "completed" && !this.cancelled.has(id))
        record.violate("stray-error", `${id} is ${status}: ${output}`);
    }
    if (
      store.rows(
        "select 1 from perdure_entries where payload like '%IN_DOUBT%has begun before%' or payload like '%has begun before%IN_DOUBT%'",
      ).length > 0
    )
      record.count("exercised: step in doubt");
  }

  private limit(name: string, limit: number | null | undefined, { length }: unknown[]) {
    if (length === limit) this.world.record.count(`exercised: ${name} reached by steps`);
    if (length > (limit ?? Infinity))
      this.world.record.violate("step-limit", `${name} is ${limit}, with ${length} steps`);
  }

  private async startCalling(id: string) {
    const { random } = this.world;
    const rounds = random.times(1, 2, () => random.times(1, 4, () => this.makeCall()));
    const onQueue = random.chance(0.2) ? { queue: STEP_QUEUE, partition: random.pick(["a", "b"]) } : {};
    const cleanup = random.maybe(0.3, this.makeCall());
    await this.call(() => start(calling, [rounds, cleanup], { id, ...onQueue }));
    this.mayCancel(id);
  }

  private makeCall(): Call {
    const { random } = this.world;
    return {
      token: `call ${++this.calls}`,
      partition: random.pick(["a", "a", "b", "c"]),
      takes: random.pick([0, 5, 30, 120]),
      failures: random.pick([0, 0, 0, 1, 2]),
      atMostOnce: random.chance(0.4),
      timesOut: random.chance(0.08),
      nested: random.chance(0.15),
    };
  }

  private async startKeyed(partition: string) {
    const { random } = this.world;
    for (let index = 0, count = random.between(2, 3); index < count; index++) {
      const [id, args] = [`${partition}-${index}`, [random.pick([0, 5, 40]), random.pick([1, 1, 2])] as const];
      await this.call(() => start(keyed, [...args], { id, queue: KEY_QUEUE, partition }));
      this.mayCancel(id);
    }
  }

  private mayCancel(id: string) {
    const { random, record } = this.world;
    if (!random.chance(0.2)) return;
    this.cancelled.add(id);
    const force = random.chance(0.4);
    this.later(400, () => {
      record.inject("", `cancel ${force ? "by force" : "gently"}`, id);
      return this.call(() => runs.cancel(id, { force }));
    });
  }

  private async pause() {
    const { random, timeline, record } = this.world;
    record.inject("", "queue paused");
    await this.call(() => queues.pause(STEP_QUEUE));
    await timeline.delay(random.between(10, 500));
    await this.call(() => queues.resume(STEP_QUEUE));
  }

  private later(within: number, work: () => Promise<unknown>) {
    const { random, timeline } = this.world;
    this.pending++;
    timeline.after(random.between(0, within), () => void work().then(() => this.pending--));
  }

  private call<T>(work: () => Promise<T>) {
    return this.world.fleet.client.call(work);
  }
}
