import { getRun, queues, start, type StepInfo } from "perdure";
import { decode } from "../../../runtime/codec/index.js";
import { hasCode } from "../../../runtime/base/errors.js";
import { BANK_QUEUE, transfer } from "./bank.js";
import type { Row } from "./tapped-store.js";
import type { World } from "./world.js";

/**
 * A seed in which the store loses its last commits, as when a standby that lags is promoted. The audit follows one
 * history, and here there are several, so these seeds run a bank, and are judged by what the store holds at the end.
 */
export class Failovers {
  /** Failovers that are yet to come, and callers that wait. */
  private pending = 0;
  private readonly keys = new Map<string, string>();

  constructor(private readonly world: World) {}

  get over() {
    return (
      this.pending === 0 && this.world.store.rows("select 1 from perdure_runs where ended_at is null").length === 0
    );
  }

  async begin() {
    const { random, timeline, fleet } = this.world;
    await fleet.client.call(() => queues.define(BANK_QUEUE, { concurrency: 1 }));
    for (let index = random.between(2, 4); index > 0; index--) {
      this.pending++;
      timeline.after(random.between(0, 150), () => void this.order(`t${index}`).then(() => this.pending--));
    }
    this.pending++;
    this.plan(random.between(1, 3));
  }

  /** A child's step has one key, however often the child is made, for as long as its parent is the same run. */
  sawKey({ runId, idempotencyKey }: StepInfo, parent: string) {
    const holder = `${runId} of ${parent}`;
    if ((this.keys.get(holder) ?? idempotencyKey) !== idempotencyKey)
      this.world.record.violate("step-key", `the step of ${runId} got another key than before`);
    this.keys.set(holder, idempotencyKey);
  }

  check() {
    const { store, record } = this.world;
    const require = (holds: boolean, detail: string) => holds || record.violate("forgetting", detail);
    const runs = store.rows("select * from perdure_runs");
    for (const { id, status, output, workflow } of runs) {
      const of = (table: string) => store.rows(`select * from ${table} where run_id = '${id}'`);
      const entries = of("perdure_entries");
      require(status === "completed", `${id} is ${status}: ${output}`);
      require(entries.every(({ seq }) => seq < entries.length), `${id} has a gap in its journal`);
      if (workflow !== "transfer" || status !== "completed") continue;
      const result = decode(output) as string;
      const family = runs.filter((run) => run.id === id || run.parent === id);
      require(family.length === 3, `${id} has ${family.length - 1} children`);
      const payments = of("payments");
      const legs = payments.map(({ operation }) => operation).sort();
      require(String(legs) === "credit,debit", `${id} has completed with the payments [${legs}]`);
      const chunks = of("perdure_chunks").map(({ position, payload }) => `${position} ${decode(payload)}`);
      const written = ["debit", "credit"].map(
        (leg, place) => `${place} ${payments.find(({ operation }) => operation === leg)?.token}`,
      );
      require(String(chunks.sort()) === String(written), `${id} has the chunks [${chunks}] for [${written}]`);
      for (const token of family.flatMap((run) => this.tokensOf(run))) {
        require(`${result}>`.startsWith(`${token}>`), `${id} has recorded ${token}, and came to ${result}`);
      }
    }
  }

  private tokensOf({ id }: Row) {
    return this.world.store
      .rows(
        `select payload from perdure_entries where run_id = '${id}' and kind in ('step', 'transaction', 'child', 'wait')
        union all select payload from perdure_messages where run_id = '${id}'`,
      )
      .map(({ payload }) => decode(payload) as string);
  }

  /** A start can be forgotten too. The caller hears that there is no such run, and starts it again. */
  private async order(id: string) {
    const { random, fleet, record } = this.world;
    const args: Parameters<typeof transfer> = [id, random.pick([0, 5, 40]), random.chance(0.5)];
    for (;;) {
      try {
        await fleet.client.call(() => start(transfer, args, { id }));
        return void (await fleet.client.call(() => getRun(id).result()));
      } catch (error) {
        if (!hasCode(error, "NOT_FOUND") || !error.message.includes(`"${id}"`))
          return record.violate("forgetting", `the caller of ${id} got ${error}`);
      }
    }
  }

  private plan(left: number) {
    const { random, timeline, store, record, scenario } = this.world;
    if (left === 0) return void this.pending--;
    timeline.after(random.between(0, 60 * scenario.latency), () => {
      const standby = store.copy();
      const lag = random.between(1, random.pick([2, 10, 60]) * scenario.latency);
      timeline.after(lag, () => {
        record.inject("store", "failover", `losing ${lag} ms`);
        store.promote(standby);
        this.plan(left - 1);
      });
    });
  }
}
