import type { ReplayEntry } from "../../store/records.js";
import type { NonDurableAwaits } from "../detection/non-durable-awaits.js";
import type { Host } from "../host-interface.js";
import type { Ending } from "../lifecycle/run-endings.js";
import * as stalls from "../lifecycle/stall-messages.js";
import type { Operation } from "../operations/operation.js";
import type { Tasks } from "../operations/task-list.js";
import { CallComparison, type Parts as ComparisonParts } from "./call-comparison.js";
import { JournalReader } from "./journal-reader.js";
import type { Move } from "./moved-calls.js";

interface Parts extends ComparisonParts {
  host: Host;
  durable: boolean;
  tasks: Tasks;
  nonDurableAwaits: NonDurableAwaits;
  /** The workflow takes no more turns here. */
  readonly halted: boolean;
  deliverOne(entry: ReplayEntry, operation: Operation): void;
  deliverStop(entry: ReplayEntry, kind: "cancel" | "timeout"): void;
  stall(reason: string): void;
  wake(): void;
}

/** The turns that a run has taken before: it answers them from the journal, and stalls the run if the code does not fit. */
export class Replayer {
  readonly journal: JournalReader;
  private madeComparison: CallComparison | undefined;

  constructor(private readonly parts: Parts) {
    const onPage = (found: boolean): void => (found ? parts.wake() : parts.stall("its journal has a gap."));
    this.journal = new JournalReader(parts.run, parts.host, onPage);
  }

  beginFirstTurn(): void {
    const { run, durable, calls, state } = this.parts;
    // Nothing starts before the first turn's calls are recorded, so without them it has had no effect.
    const executedBefore = run.length > 0 || (durable && !run.fresh && (!calls.on || run.calls !== null));
    if (executedBefore) state.length += this.journal.offerMarks();
  }

  beginTurn(): void {
    const { state, calls } = this.parts;
    const entry = this.journal.take();
    const operation = state.pending.get(entry.operation);
    calls.read(entry.calls);
    if (entry.kind === "cancel" || entry.kind === "timeout") this.parts.deliverStop(entry, entry.kind);
    else if (operation?.kind === entry.kind) this.answer(operation, entry);
    else this.stallOn(entry);
    state.length += this.journal.offerMarks();
  }

  /** Ends any turn. True if the code has come to the end of the journal. */
  endTurn(ending: Ending | undefined): boolean {
    const { upcoming, marks } = this.journal;
    const unasked = marks?.[0];
    if (unasked) this.stallOn(unasked);
    else if (ending && upcoming) this.parts.stall(stalls.endedEarly(upcoming, ending));
    return !unasked && !upcoming;
  }

  /** What is pending now has no entry, and an earlier execution may have begun it. False if one can't be started here. */
  finish(): boolean {
    for (const task of this.parts.tasks.holding) {
      const objection = task.objection();
      if (!objection) continue;
      this.parts.stall(stalls.refused(task, objection));
      return false;
    }
    this.stallIfMoved(this.comparison.finish());
    return true;
  }

  /** A call from after the replay may be one that the journal has under another id. */
  checkNewCall(operation: Operation): void {
    this.stallIfMoved(this.madeComparison?.repeats(operation));
  }

  private answer(operation: Operation, entry: ReplayEntry): void {
    this.stallIfMoved(this.comparison.answer(entry, operation));
    if (!this.parts.halted) this.parts.deliverOne(entry, operation);
  }

  private stallOn(entry: ReplayEntry): void {
    const { state, nonDurableAwaits } = this.parts;
    nonDurableAwaits.stuck(stalls.mismatch(entry, [...state.pending.values()], state.awaits.location));
  }

  private stallIfMoved(move: Move | undefined): void {
    if (move) this.parts.stall(stalls.moved(move));
  }

  /** Only a run that is replayed needs one. */
  private get comparison(): CallComparison {
    return (this.madeComparison ??= new CallComparison(this.parts));
  }
}
