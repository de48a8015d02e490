import { type Context, contexts } from "../async-context.js";

export interface PromiseMaker {
  runId: string;
  /** The operation's id, if the promise is its own. */
  operation?: string;
}

/** The run whose workflow code is running, as the stand-ins for the clock, chance and I/O see it. */
export interface WorkflowCode extends Context {
  /** It is this run's turn. Code that runs in its context at other times, such as a logger's timer, is left alone. */
  readonly hasTurn: boolean;
  readonly run: { rules: number };
  readonly state: { now(): number; standInRandom(): number; standInUuid(): string };
  readonly cleanup: { failed(beside: number): void; raceDecided(): void };
  readonly stopping: { delivered: unknown };
  /** A wait that is journaled under this name. */
  sleep(name: string, deadline: number): Promise<void>;
  /** The code awaits a promise that came from this run's operation. */
  uses(maker: PromiseMaker): void;
  readonly watchdog: { check(): void; promiseMade(promise: object): void };
  readonly activity: {
    started(type: string, resource: object): void;
    /** Says whether the effect may happen. */
    effect(call: string, preventable: boolean): boolean;
    wroteLate(): void;
  };
}

export function workflowCode(): WorkflowCode | undefined {
  const context = contexts.getStore();
  return context?.role === "workflow" ? (context as WorkflowCode) : undefined;
}

/** The state of the run whose turn it is, if the caller is its code. A loop that waits for the clock is stopped here. */
export function stateInTurn(): WorkflowCode["state"] | undefined {
  const code = workflowCode();
  code?.watchdog.check();
  return code?.hasTurn ? code.state : undefined;
}
