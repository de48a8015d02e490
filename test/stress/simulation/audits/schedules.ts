import type { StoredRun } from "../stored-run.js";
import type { World } from "../world.js";

const TICKS = 3;

/** Checks the runs of a schedule that ticks every second, and backfills. */
export class ScheduleAudit {
  private enough!: () => void;
  readonly firedEnough = new Promise<void>((resolve) => (this.enough = resolve));
  private readonly ticks: { run: StoredRun; at: number }[] = [];

  constructor(private readonly world: World) {}

  fired(run: StoredRun, at: number) {
    const { scenario, timeline, record } = this.world;
    const last = this.ticks.at(-1);
    record.count("exercised: schedule tick");
    if (at > timeline.now && !scenario.skewed) record.violate("schedule", `${run.id} was started early`);
    const skips = scenario.programs.schedule!.overlap === "skip";
    if (last && !(skips ? (last.run.ended || last.run.deleted) && at > last.at : at === last.at + 1000)) {
      record.violate("schedule", `${run.id} follows ${last.run.id}, which is ${last.run.status}`);
    }
    if (this.ticks.push({ run, at }) === TICKS) this.enough();
  }
}
