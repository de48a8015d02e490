import { encodeThrown } from "../../codec/index.js";
import { isStaleWorker } from "../../base/stale-worker-error.js";
import type { OperationKind, Outcome } from "../../store/records.js";
import { Inputs } from "../inputs/call-inputs.js";
import { contexts } from "../async-context.js";
import { deriveUuid } from "../replay/derived-values.js";
import { digestOf } from "../replay/argument-digest.js";
import type { Execution } from "../execution.js";
import type { Finding } from "../detection/finding-messages.js";
import { Task, type Wait } from "./operation.js";

/**
 * Work on the store that is safe to repeat, such as a send under the operation's key. It comes to an outcome, to
 * something to wait for, or to nothing if the run has changed hands. What it throws is journaled as its failure.
 */
export class EffectTask extends Task {
  readonly mustFinish = true;

  constructor(
    private readonly execution: Execution,
    kind: OperationKind,
    name: string,
    private readonly work: (task: EffectTask) => Promise<Outcome | Wait | undefined>,
    args: readonly unknown[] = [],
  ) {
    super(kind, name);
    this.digest = digestOf(args);
    this.inputs = new Inputs({ args }, execution.viewer);
  }

  /** It always uses its key. */
  override doubtKey(finding: Finding): boolean {
    return this.execution.findings.insist(finding);
  }

  /** A run that is not durable starts over, and its n-th call may then be quite another. */
  get key(): string {
    const { savedNotes, durable, run } = this.execution;
    return durable ? savedNotes.keyOf(this) : deriveUuid(savedNotes.keyOf(this), run.epoch);
  }

  start(): void {
    const { execution } = this;
    contexts.run({ role: "outside", runtime: execution.runtime }, this.work, this).then(
      (result) => {
        if (!result) execution.lose();
        else if ("fire" in result) execution.park(this, result);
        else execution.settle(this, result);
      },
      (error: unknown) => {
        if (isStaleWorker(error) && error.worker === execution.outbox.worker) execution.lose();
        else execution.settle(this, { ok: false, payload: encodeThrown(error, `the error of ${this.id}`) });
      },
    );
  }
}

/** A write to the run's own events or streams. It goes into the same commit as its entry, so it happens once. */
export class WriteTask extends Task {
  readonly mustFinish = true;

  constructor(
    private readonly execution: Execution,
    name: string,
    private readonly write: (task: WriteTask) => Outcome,
  ) {
    super("call", name);
  }

  override get awaitsCommit(): boolean {
    return false;
  }

  start(): void {
    this.execution.settle(this, () => this.write(this));
  }
}
