import type { Message, OperationKind, Outcome, WaitResult, WaitTarget } from "../../store/records.js";
import type { CallStack } from "../detection/call-stack.js";
import type { Inputs } from "../inputs/call-inputs.js";
import { digestOf } from "../replay/argument-digest.js";
import type { Finding } from "../detection/finding-messages.js";

/** An outcome, or a function that makes it at the moment it is journaled, together with whatever else it writes. */
export type Settlement = Outcome | (() => Outcome);

/** Until when, and for what, an operation waits. With neither, only the workflow itself or a stop ends it. */
export interface Wait {
  deadline?: number;
  target?: WaitTarget;
  /** Undefined if the next message can be given as it is. Otherwise it is held back, and dropped if this says false. */
  vet?(message: Message): Promise<boolean> | undefined;
  /** Gets undefined at the deadline, and of messages just one. Gives no outcome if the operation has work to do again. */
  fire(waitResult: WaitResult | undefined): Outcome | undefined;
}

/** An `await` in the workflow that has not come back yet. */
export interface OpenAwait {
  location: string | null;
  /** It stands in a `catch` or a `finally`. */
  cleanup: boolean;
  /** The engine can't tell what the promise depends on. */
  opaque: boolean;
  closed?: boolean;
}

/** Anything that a workflow asks for and the journal records. */
export abstract class Operation {
  id = "";
  /** The run's time when it was asked for. */
  askedAt = 0;
  /** The `seq` of the entry in whose turn it was asked for; -1 in the first turn. */
  askedAfter = -1;
  /** When work on it began, if that was later. */
  startedAt: number | undefined;
  location: string | null = null;
  /** An `await` or a combinator came after it in its turn. Otherwise `location` is that of any branch. */
  hasOwnLine = false;
  /** It was pending when a race was decided, after a stop. */
  outraced = false;
  /** Of its arguments. */
  digest: number | null = null;
  /** All that a task reads, as it was at the call. */
  inputs: Inputs | undefined;
  /** The function given to `step` or `transaction`. */
  inlineBody: object | undefined;
  /** Taken only where a stop may have to know whether this is clean-up. */
  stack: CallStack | undefined;
  inCleanupBlock: boolean | undefined;
  inCleanupCallback = false;
  /** Set if clean-up has called it, through these functions: see stopping/cleanup-functions.ts. */
  inCleanupOf: ReadonlySet<string> | undefined;
  /** It is the same call as one that failed just before it. */
  isRetry = false;
  shielded = false;
  /** It repeats the work of a run that has been stopped, and is to be rejected. */
  refused = false;
  /** It stays pending, but no outcome of its own is going to be given to it. */
  abandoned = false;
  attempts = 1;
  awaited: OpenAwait | undefined;
  settled = false;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;
  promise!: Promise<unknown>;

  constructor(
    readonly kind: OperationKind,
    readonly name: string,
  ) {}

  abstract readonly isTask: boolean;
}

/** An operation with no effect. If it loses a race, it stops waiting until it is awaited again. */
export class WaitOperation extends Operation {
  readonly isTask = false;

  constructor(
    kind: "sleep" | "wait",
    name: string,
    readonly wait: Wait,
  ) {
    super(kind, name);
    // Only a run itself waits for its messages, and a fork has another id.
    if (wait.target && wait.target.kind !== "message") this.digest = digestOf([wait.target.runId]);
  }
}

/** An operation with an effect, which therefore starts only once the journal before it is committed. */
export abstract class Task extends Operation {
  readonly isTask = true;
  /** Once started it is seen through, even when the run ends or is stopped. */
  abstract readonly mustFinish: boolean;
  /** Cancelling the run does not wait for it. */
  readonly preemptible: boolean = false;
  /** False if its only effect is a write of the run's own, which can't be committed before the journal that led to it. */
  get awaitsCommit(): boolean {
    return true;
  }
  /** This execution was the first to ask for it, and has not let it out. */
  unstarted = false;
  /** It has been let out, and waits for something of its own before its function is called. */
  preparing = false;
  /** Of a child: the wait for its end, without starting it. */
  rejoin: (() => Wait) | undefined;

  /** Leads to a call of the execution's `settle` or `park`. */
  abstract start(): void;

  /** Why it can't be started here, if an earlier execution may have begun it. */
  objection(): Error | undefined {
    return undefined;
  }

  /** A stop may find it at work or waiting to be tried again, and not wait for it unless it is clean-up. */
  get interruptible(): boolean {
    return false;
  }

  get atMostOnce(): boolean {
    return false;
  }

  /** It was `preparing`, and its function is not going to be called now. */
  takeBack(): void {}

  /** Another call may have been cut off under this one's key. Says whether the run goes on for now. */
  doubtKey(_finding: Finding): boolean {
    return true;
  }

  /** The run is leaving, and this outcome won't get its turn. */
  keep(_outcome: Outcome): void {}

  /** Its outcome is no longer wanted. */
  abandon(_reason: () => unknown): void {}
}
