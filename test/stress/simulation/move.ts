import { readSnapshot, toSnapshot } from "../../../runtime/api/snapshots/snapshot-format.js";
import { storeOn } from "../../../runtime/store/store.js";
import type { StoredRun } from "./stored-run.js";
import type { Change } from "./tapped-store.js";
import type { World } from "./world.js";

/**
 * Exports a run with its descendants, deletes them, and imports the snapshot's text. It takes no time, which stands for
 * stopping the workers. The checks keep all they knew of these runs, so whatever a snapshot loses shows later.
 */
export async function move(world: World, root: StoredRun) {
  const { audit, record, fleet } = world;
  const { snapshots, deletions } = storeOn(world.store.database);
  const runs = audit.treeOf(root);
  record.count(`exercised: move of ${runs.every((run) => run.ended) ? "finished" : "unfinished"} runs`);

  const text = JSON.stringify(toSnapshot((await snapshots.export(root.id))!));
  await deletions.delete([root.id], { children: true, force: true });
  const { blocker } = await snapshots.import(readSnapshot(text), `move ${root.id}`);
  if (blocker) return record.violate("snapshot", `${root.name} was refused: ${blocker.kind}`);

  const changes = world.store.takeChanges();
  const isOf = (run: StoredRun, [, row]: Change) => (row.run_id ?? row.id) === run.id;
  for (const run of runs) {
    const own = changes.filter((change) => isOf(run, change));
    arrive(world, run, own);
  }
  // Those that waited for them are woken.
  const others = changes.filter((change) => !runs.some((run) => isOf(run, change)));
  audit.committed(fleet.client, others);
}

function arrive({ record, fleet }: World, run: StoredRun, changes: Change[]) {
  const row = changes.find(([tap]) => tap === "created")?.[1];
  if (!row) return record.violate("snapshot", `${run.name} did not arrive`);
  record.log("", `${run.name} is moved, and is ${row.status}, at epoch ${row.epoch}`);
  const journal = changes.filter(([tap]) => tap === "entry").map(([, entry]) => entry.operation);
  const status = run.status === "running" ? "interrupted" : run.status === "suspended" ? "queued" : run.status;
  if (row.status !== status || String(journal) !== String(run.life.journal)) {
    record.violate("snapshot", `${run.name} was ${run.status}, and arrived ${row.status}, with [${journal}]`);
  }
  if (run.status === "running") {
    fleet.holderOf(run.worker!)!.ousted = true;
    run.interruptedAt = row.epoch;
  }
  Object.assign(run, { status: row.status, epoch: row.epoch, worker: null });
}
