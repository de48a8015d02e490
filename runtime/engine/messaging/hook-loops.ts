import type { Operation, WaitOperation } from "../operations/operation.js";
import { observe } from "../operations/wait-promise.js";
import type { WorkflowState } from "../workflow-state.js";

/** One pass through the body of a `for await` over a hook. */
export interface Pass {
  over: boolean;
  /** What its code has asked for, and is not answered. */
  readonly operations: Set<Operation>;
}

/**
 * Knows which loops over hooks are in the middle of a value, which is lost if the run then continues as new. An `await`
 * restores the loop's own async context, so a pass is followed by its turns: its value begins one, as does the outcome
 * of each operation that was asked for in one.
 */
export class HookLoops {
  private readonly passes = new Set<Pass>();
  private running: { pass: Pass; turn: number } | undefined;

  constructor(private readonly state: WorkflowState) {}

  /** The pass whose code is running. */
  get current(): Pass | undefined {
    const { running } = this;
    return running?.turn === this.state.turn && !running.pass.over ? running.pass : undefined;
  }

  begin(): Pass {
    const pass: Pass = { over: false, operations: new Set() };
    this.passes.add(pass);
    this.resume(pass);
    return pass;
  }

  end(pass: Pass): void {
    pass.over = true;
    this.passes.delete(pass);
  }

  /** The code that runs next is this pass's, or with undefined other code. */
  resume(pass: Pass | undefined): void {
    this.running = pass && { pass, turn: this.state.turn };
  }

  noteCall(operation: Operation): void {
    const pass = this.current;
    if (!pass) return;
    pass.operations.add(operation);
    const resume = (): void => {
      pass.operations.delete(operation);
      this.resume(pass);
    };
    observe(operation.promise, resume, resume);
  }

  /** Whether a pass other than this one waits for something that will come without the workflow's help. */
  isBusy(except: Pass | undefined): boolean {
    for (const pass of this.passes) {
      if (pass === except) continue;
      for (const operation of pass.operations)
        if (this.state.pending.has(operation.id) && comesByItself(operation)) return true;
    }
    return false;
  }
}

/** An `until` with no timeout waits for the workflow itself. */
export function comesByItself(operation: Operation): boolean {
  if (operation.isTask) return true;
  const { deadline, target } = (operation as WaitOperation).wait;
  return deadline !== undefined || target !== undefined;
}
