import { PerdureError } from "../../base/errors.js";
import type { StepSettings } from "../../config/step-and-workflow-options.js";
import type { AttemptNote } from "../../store/records.js";
import type { Execution } from "../execution.js";
import type { CapturedCall } from "../inputs/captured-call.js";
import { neverGotSlot } from "../detection/finding-messages.js";
import { runEnded } from "../lifecycle/run-endings.js";
import type { Task } from "../operations/operation.js";
import { isRepeatable } from "../replay/derived-values.js";
import { cutOff, inDoubt, inRepeatableRun } from "./at-most-once.js";
import type { Slot } from "./slots/slot-interface.js";

export interface GuardedStep extends Task {
  readonly captured: CapturedCall;
  saveNote(): void;
  execute(slot: Slot | undefined): void;
  refuse(error: PerdureError): void;
}

/**
 * What comes before each attempt of a step that has a queue or `atMostOnce`: it takes a slot, and commits a note that it
 * begins. On a queue the note tells a step that was cut off from the thousands that were only waiting, and its commit
 * shows that the run is still this worker's.
 */
export class AttemptGuard {
  /** The note that it has begun is this execution's own. */
  private noted = false;
  /** Undoes the note, while the attempt has yet to begin. */
  private undo: (() => void) | undefined;

  constructor(
    private readonly execution: Execution,
    private readonly task: GuardedStep,
    private readonly settings: StepSettings,
    private readonly partition: string | PerdureError | undefined,
  ) {}

  /** Why no attempt can be made. */
  refusal({ begun }: AttemptNote): PerdureError | undefined {
    const { execution, task, partition } = this;
    const { atMostOnce } = this.settings;
    if (!this.noted && (atMostOnce ? begun : begun === "once")) return cutOff(execution, task);
    if (atMostOnce && !execution.durable && execution.run.interrupted) return inDoubt(task.id, "startedOver");
    if (atMostOnce && isRepeatable(execution.run.seed)) return inRepeatableRun(task.id);
    return partition instanceof PerdureError ? partition : undefined;
  }

  start(note: AttemptNote): void {
    const { execution, task } = this;
    const { queue } = this.settings;
    if (execution.closed) return task.captured.prepare(() => task.abandoned || this.startUnwanted());
    if (queue === undefined) return this.noteBeginning(note);
    execution.madeSlotWaits().add(task, {
      queue,
      partition: this.partition as string | undefined,
      // A replay gives the same time, so the step keeps its place.
      since: note.retryAt ?? task.askedAt,
      cutOff: note.begun !== undefined && !this.noted,
      granted: () => this.noteBeginning(note),
      refused: (error) => task.refuse(error),
    });
  }

  takeBack(): void {
    this.task.preparing = false;
    this.undo?.();
    this.undo = undefined;
  }

  /** The attempt has failed, and another may follow: a retry, or one after a resume. */
  allowAnother(note: AttemptNote): void {
    const { host, run } = this.execution;
    note.begun = undefined;
    if (this.settings.atMostOnce) host.noteBegun?.(run, this.task.id, undefined);
  }

  /** The call is looked at twice: one that is caught must leave no note, and the workflow goes on during the commit. */
  private noteBeginning(note: AttemptNote): void {
    const { execution, task } = this;
    const { outbox, tasks, host, durable } = execution;
    const whenReady = (next: () => void): void => {
      if (tasks.isBusy(task)) task.captured.prepare(() => tasks.isBusy(task) && next());
    };
    const execute = (): void => {
      task.preparing = false;
      this.undo = undefined;
      if (this.settings.atMostOnce && durable) host.noteBegun?.(execution.run, task.id, JSON.stringify(note));
      task.execute(execution.slotWaits?.take(task));
    };
    task.preparing = true;
    whenReady(() => {
      const { begun } = note;
      this.undo = (): void => {
        note.begun = begun;
        task.saveNote();
      };
      note.begun = this.settings.atMostOnce ? "once" : "queued";
      note.askedAfter = task.askedAfter;
      this.noted = true;
      task.saveNote();
      if (this.settings.atMostOnce && durable) outbox.secureNote();
      outbox.after((owned) => owned && host.clock.soon(() => whenReady(execute)));
    });
  }

  /** The run has ended without awaiting the step, so nothing can repeat it. It runs only if a slot is free now. */
  private startUnwanted(): void {
    const { execution, task, partition = "" } = this;
    const { queue } = this.settings;
    const { slots, logger } = execution.host;
    if (queue === undefined) return task.execute(undefined);
    const ticket = slots!.request({
      step: task.id,
      queue,
      partition: partition as string,
      since: task.askedAt,
      granted(slot) {
        task.execute(slot);
        task.abandon(runEnded);
      },
      placed() {
        if (!ticket.placed) return;
        ticket.withdraw();
        execution.findings.warn(neverGotSlot([task]));
      },
      refused: (error) =>
        logger.warn(
          `A run of ${execution.run.workflow} ended without awaiting ${task.id}, which has not run. ${error.message}`,
        ),
    });
  }
}
