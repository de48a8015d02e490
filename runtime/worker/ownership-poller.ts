import type { Execution } from "../engine/execution.js";
import { PollingLoop } from "../process/polling-loop.js";
import type { Services } from "../process/services.js";
import { pollInterval } from "../process/wait-poller.js";

/** Asks the store whether the runs in this worker's memory are still its own, and whether any has been cancelled. */
export class OwnershipPoller {
  private readonly loop: PollingLoop;

  constructor(
    private readonly services: Services,
    private readonly activeRuns: { readonly all: Execution[] },
  ) {
    const { clock, store, hintBus } = services;
    this.loop = new PollingLoop(clock, async () => {
      await this.poll().catch(() => {});
      return pollInterval(store);
    });
    hintBus.on("control", this.loop.wake);
    this.loop.wake();
  }

  async poll(): Promise<void> {
    const { store, retrier } = this.services;
    const open = this.activeRuns.all.filter((execution) => !execution.closed && !execution.outbox.creation);
    if (open.length === 0) return;
    const rows = await retrier.persist(() => store.cancellations.readOwnership(open.map(({ run }) => run.id)));
    const byId = new Map(rows.map((row) => [row.id, row]));
    for (const execution of open) {
      const row = byId.get(execution.run.id);
      if (row?.epoch !== execution.run.epoch || row.seed !== execution.run.seed) execution.lose();
      else if (row.cancelled && !execution.stopping.requested) execution.cancel();
    }
  }

  stop(): void {
    void this.loop.stop();
  }
}
