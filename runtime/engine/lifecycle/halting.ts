import type { Clock } from "../../base/clock.js";
import type { Departure } from "../../store/records.js";
import type { Task } from "../operations/operation.js";
import type { Tasks } from "../operations/task-list.js";

/** How long a run that stalls waits for its steps at work. */
const STALL_PATIENCE = 5000;

/**
 * A run whose workflow takes no more turns here, because it has stalled or is to be replayed. A payment that is in
 * flight would run again if it were cut off, so the run leaves only once its steps are done, and their outcomes are
 * kept for its next execution.
 */
export class Halt {
  readonly cancel: () => void;

  constructor(
    readonly departure: Departure,
    private readonly tasks: Tasks,
    clock: Clock,
    private readonly depart: (departure: Departure) => void,
  ) {
    this.cancel = departure.kind === "stall" ? clock.after(STALL_PATIENCE, () => depart(departure)) : () => {};
  }

  /** Called whenever a task has come to something. */
  proceed(): void {
    for (let ready; (ready = this.tasks.dequeue());) {
      if (typeof ready.settlement !== "function") (ready.operation as Task).keep(ready.settlement);
    }
    if (this.tasks.idle) this.depart(this.departure);
  }
}
