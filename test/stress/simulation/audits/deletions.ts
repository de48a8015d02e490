import { hasCode } from "../../../../runtime/base/errors.js";
import type { StoredRun } from "../stored-run.js";
import type { Row } from "../tapped-store.js";
import type { World } from "../world.js";

/** Checks each commit that deletes runs. A seed has either retention or calls of `runs.delete`, so it is known whose it is. */
export class DeletionAudit {
  constructor(private readonly world: World) {}

  /** Whether retention has yet to delete a run. A clock that was hours ahead may have put that off. */
  get outstanding() {
    const { scenario, audit } = this.world;
    return scenario.retention !== undefined && !scenario.skewed && audit.stored.length > 0;
  }

  deleted(rows: Row[]) {
    const { audit, scenario, record, store } = this.world;
    const doomed = rows.map((row) => audit.runs.get(row.id)!);
    if (scenario.retention === undefined) this.asked(doomed);
    else doomed.forEach((run, index) => this.expired(run, rows[index]!.ended_at, scenario.retention!));
    for (const run of doomed) {
      record.log("", `${run.name} is deleted`);
      if (!run.ended) audit.unfinished--;
      run.status = "deleted";
      const tables = store.tablesWithRowsOf(run.id);
      if (tables.length > 0) record.violate("deletion", `${run.name} is deleted, and has rows in ${tables}`);
    }
  }

  /** Whether an error says, rightly, that a run is gone. */
  explains(error: unknown) {
    if (!hasCode(error, "NOT_FOUND")) return false;
    const id = /^There is no run "(.*?)"/.exec((error as Error).message)?.[1];
    return this.world.audit.runs.get(id!)?.deleted ?? false;
  }

  private expired(run: StoredRun, endedAt: number, retention: number) {
    const { audit, scenario, timeline, record } = this.world;
    const refuse = (why: string) => record.violate("retention", `${run.name} was deleted ${why}`);
    record.count("exercised: retention");
    if (!run.ended) return refuse(`while it was ${run.status}`);
    if (!scenario.skewed && timeline.now - endedAt <= retention) refuse(`${timeline.now - endedAt} ms after its end`);
    for (const other of audit.stored) {
      if (other === run.parent) refuse(`before its parent, ${other.name}`);
      if (other.ended) continue;
      if (other.parent === run || other.origin === run) refuse(`while ${other.name} was ${other.status}`);
      if (other.status === "suspended" && other.awaited.has(run.id)) refuse(`while ${other.name} waited for it`);
    }
  }

  private asked(doomed: StoredRun[]) {
    const { audit, record } = this.world;
    const root = doomed.find((run) => run.deletion);
    if (!root) return record.violate("deletion", `nobody asked to delete ${doomed[0]!.name}`);
    const { children, force } = root.deletion!;
    const meant = children ? audit.treeOf(root) : [root];
    if (meant.length !== doomed.length || meant.some((run) => !doomed.includes(run))) {
      record.violate("deletion", `${doomed.map((run) => run.name)} went, for ${meant.map((run) => run.name)}`);
    }
    const unfinished = doomed.find((run) => !run.ended);
    record.count(`exercised: delete of ${unfinished ? "an unfinished" : "a finished"} run`);
    if (unfinished && !force)
      record.violate("deletion", `${unfinished.name} was ${unfinished.status}, and went unforced`);
  }
}
