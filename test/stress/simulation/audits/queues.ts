import type { StoredRun } from "../stored-run.js";
import type { World } from "../world.js";

/** Checks the queue's limits whenever one of its runs is claimed. */
export class QueueAudit {
  paused = false;
  private readonly starts: number[] = [];

  constructor(private readonly world: World) {}

  claimed(run: StoredRun, first: boolean) {
    const { scenario, audit, timeline, record } = this.world;
    const { concurrency, workerConcurrency, partitionConcurrency, rateLimit } = scenario.queue;
    if (this.paused) record.violate("queue-limit", `${run.name} was claimed from a paused queue`);
    const running = [...audit.runs.values()].filter((other) => other.queue !== null && other.status === "running");
    this.limit("concurrency", concurrency, running);
    this.limit(
      "workerConcurrency",
      workerConcurrency,
      running.filter((other) => other.worker === run.worker),
    );
    this.limit(
      "partitionConcurrency",
      partitionConcurrency,
      running.filter((other) => other.partition === run.partition),
    );
    if (!first || !rateLimit) return;
    this.starts.push(timeline.now);
    this.limit(
      "rateLimit",
      rateLimit.limit,
      this.starts.filter((at) => at > timeline.now - rateLimit.per),
    );
  }

  private limit(name: string, limit: number | null | undefined, { length }: unknown[]) {
    if (length === limit) this.world.record.count(`exercised: ${name} reached`);
    if (length > (limit ?? Infinity))
      this.world.record.violate("queue-limit", `${name} is ${limit}, with ${length} runs`);
  }
}
