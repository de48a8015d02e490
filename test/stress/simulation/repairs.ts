import { runs } from "perdure";
import { hasCode } from "../../../runtime/base/errors.js";
import type { Clients } from "./clients.js";
import { move } from "./move.js";
import type { Root } from "./programs.js";
import type { StoredRun } from "./stored-run.js";
import type { World } from "./world.js";

/** What an operator does to runs and workers, at any moment. */
export class Repairs {
  constructor(
    private readonly world: World,
    private readonly clients: Clients,
  ) {}

  plan(root: Root, run: StoredRun) {
    const { repair, id } = root;
    if (!repair) return;
    this.clients.later(`${repair} ${id}`, this.world.random.pick([0, 0, 100, 800]), async () => {
      await this.progress(run);
      if (repair === "fork") return this.fork(root, run);
      return repair === "move" ? move(this.world, run) : this.delete(run);
    });
  }

  /** Gives up a worker that is in trouble if there is one, and otherwise one that is well. */
  async recover() {
    const { fleet, random, audit, record } = this.world;
    const owners = audit.stored.filter((run) => run.status === "running").map((run) => fleet.holderOf(run.worker!)!);
    const lost = owners.filter((machine) => machine.gone || machine.frozen || machine.cutOff);
    const machine = random.pick([lost, owners, fleet.workers].find((machines) => machines.length > 0)!);
    const held = audit.stored.filter((run) => run.status === "running" && machine.link.workers.has(run.worker!));
    const before = held.map((run) => ({ run, worker: run.worker }));
    record.log("", `a caller recovers the runs of ${machine.name}`);
    machine.ousted = true;
    const ids = await fleet.client.call(() => runs.recover(machine.name));
    if (ids.length > 0) record.count("exercised: recover");
    const left = before.find(({ run, worker }) => run.status === "running" && run.worker === worker);
    if (left) record.violate("recover", `${left.run.name} is still with ${left.worker}`);
  }

  /** Waits for a few entries, or for the end. A run is at work so briefly that a moment picked blindly would mostly miss that. */
  private async progress(run: StoredRun) {
    const { random, timeline } = this.world;
    const length = random.pick([0, 1, 1, 2, 3, 5]);
    while (run.life.journal.length < length && !run.ended && !run.deleted) await timeline.delay(random.between(2, 12));
  }

  private async fork(root: Root, origin: StoredRun) {
    const { random, audit, record } = this.world;
    const { life } = origin;
    const seq = random.pick([life.journal.length, random.between(0, life.journal.length)]);
    const from = (origin.forkPoint = random.pick([seq, life.journal[seq] ?? seq]));
    const id = `${root.id}-fork`;
    record.log("", `a caller forks ${root.id} from ${from}`);
    try {
      await this.clients.call(() => runs.fork(root.id, { id, from }));
    } catch (error) {
      // It has continued as new since, with a journal that lacks that place.
      if (hasCode(error, "NOT_FOUND") && origin.life !== life) return;
      throw error;
    }
    if (!audit.runs.has(id)) return record.violate("fork", `${id} was made, and is not stored`);
    this.clients.attend({ ...root, id });
  }

  private async delete(run: StoredRun) {
    const { random, record } = this.world;
    const how = (run.deletion = { children: random.chance(0.6), force: random.chance(0.5) });
    record.log("", `a caller deletes ${run.id} with ${JSON.stringify(how)}`);
    try {
      await this.clients.call(() => runs.delete(run.id, how));
    } catch (error) {
      if (how.force || !hasCode(error, "CONFLICT")) throw error;
      return record.count("exercised: delete refused");
    }
    if (!run.deleted) record.violate("deletion", `${run.id} was deleted, and is ${run.status}`);
  }
}
