import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { encodeThrown } from "../codec/index.js";
import type { Services } from "../process/services.js";
import type { Deadlock } from "../store/limits/deadlocks.js";

const SHORTEST_REST = 200;
/** Checking takes at most a fiftieth of the time, however many runs hold slots. */
const REST_FACTOR = 50;

/** Looks for runs that wait for an exclusive slot which they can never get, and fails them. */
export class DeadlockChecks {
  private resting = false;
  /** The run that was last warned of. */
  private warned: string | undefined;

  constructor(private readonly services: Services) {}

  /** For when runs wait on an exclusive queue, and none could be claimed. */
  async check(): Promise<void> {
    if (this.resting) return;
    const { store, clock, hintBus, settings } = this.services;
    const began = clock.now();
    const { broken, suspected } = await store.deadlocks.breakOne((deadlock) =>
      encodeThrown(errorOf(deadlock), "a deadlock"),
    );
    if (broken[0]) {
      settings.logger.warn(errorOf(broken[0]).message);
      for (const hint of ["work", "end"] as const) hintBus.everywhere(hint);
      return;
    }
    if (suspected[0] && suspected[0].id !== this.warned) settings.logger.warn(suspicionOf(suspected[0]));
    this.warned = suspected[0]?.id;
    this.resting = true;
    clock.after(Math.max(SHORTEST_REST, REST_FACTOR * (clock.now() - began)), () => (this.resting = false));
  }
}

const REMEDY = "Do this work in a step or on no queue, or start it without awaiting it.";

function needs({ queue, partition, holder }: Deadlock): string {
  const key = partition ? ` for partition ${quote(partition)}` : "";
  return `It needs a slot of the exclusive queue ${quote(queue)}${key}, and run ${quote(holder)} keeps that until it ends`;
}

function errorOf(deadlock: Deadlock): PerdureError {
  const what = `Run ${quote(deadlock.id)} could never begin, and has failed.`;
  return new PerdureError("CONFLICT", `${what} ${needs(deadlock)}, which it can't before this run has. ${REMEDY}`);
}

function suspicionOf(deadlock: Deadlock): string {
  return `Run ${quote(deadlock.id)} may never begin. ${needs(deadlock)}, while it waits for this run. ${REMEDY}`;
}
