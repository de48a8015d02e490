import type { ClaimedRun } from "../../store/records.js";
import type { CallLog } from "./call-log.js";
import type { Host, Replayed } from "../host-interface.js";
import type { Outbox } from "../outbox.js";
import type { WorkflowState } from "../workflow-state.js";

const MOST_ANSWERS = 3;

interface Question {
  /** Operations that have an entry, and are wanted all the same. */
  keep?: string[];
  /** Every call is to have its stack. */
  stacks?: boolean;
}

interface Parts {
  run: ClaimedRun;
  host: Host;
  durable: boolean;
  state: WorkflowState;
  outbox: Outbox;
  calls: CallLog;
  wake(): void;
  broke(error: unknown): void;
}

/**
 * Replays a run's journal beside its execution, to answer what one execution can't. A replay makes the workflow's own
 * objects anew and runs no step, so an object that both have is the process's, and one that differs was changed by a
 * step or is not deterministic. The run takes no turn meanwhile. It costs a replay, so it is for rare doubts only.
 */
export class SecondReplay {
  private open = 0;
  private answers: Map<string, number> | undefined;
  /** The one under way, for all who ask nothing special. */
  private shared: Promise<Replayed | undefined> | undefined;

  constructor(private readonly parts: Parts) {}

  get underWay(): boolean {
    return this.open > 0;
  }

  /** Whether a question that may come up at every step has been answered often enough in this execution. */
  isSettled(question: string): boolean {
    return (this.answers?.get(question) ?? 0) >= MOST_ANSWERS;
  }

  answered(question: string, forGood: boolean): void {
    (this.answers ??= new Map()).set(question, forGood ? MOST_ANSWERS : (this.answers.get(question) ?? 0) + 1);
  }

  /** Call it between turns. `use` gets undefined if there can be no answer. */
  consult(question: Question, use: (second: Replayed | undefined) => void): void {
    const { host, durable, wake } = this.parts;
    if (!durable || !host.replayAside) return use(undefined);
    this.open++;
    const answer = question.keep || question.stacks ? this.replay(question) : (this.shared ??= this.replay(question));
    answer
      .then((second) => {
        if (--this.open === 0) this.shared = undefined;
        wake();
        use(second);
      })
      .catch((error: unknown) => this.parts.broke(error));
  }

  private async replay({ keep = [], stacks = false }: Question): Promise<Replayed | undefined> {
    const { run, host, state, outbox, calls } = this.parts;
    if (!(await new Promise<boolean>((resolve) => outbox.after(resolve)))) return undefined;
    // A run that is being stopped takes a stack at every call.
    const copy = { ...run, length: state.length, calls: calls.on ? calls.text : null, fresh: false, cancelled: stacks };
    return host.replayAside!(copy, new Set(keep));
  }
}
