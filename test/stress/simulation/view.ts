import { now } from "perdure";
import { currentExecution } from "../../../runtime/engine/current-context.js";
import type { Execution } from "../../../runtime/engine/execution.js";
import { Machine } from "./machine.js";
import type { Action } from "./programs.js";
import type { Check } from "./record.js";
import { Life, type StoredRun } from "./stored-run.js";
import type { World } from "./world.js";

export interface Sight {
  token: string;
  text: string;
  /** How many entries the workflow had been given. */
  length: number;
  /** What must hold once that many are committed. */
  verify: (() => void) | undefined;
}

// Not in fields, because perdure reads all of a step's arguments. The view leads to the whole world, and a replay counts
// the marks of patched() from the start of their turn.
const contexts = new WeakMap<Request, { view: View; length: number }>();

/** An effect that a workflow has asked for, and how much it had seen by then. */
export class Request {
  constructor(
    view: View,
    readonly token: string,
    readonly sights: number,
    length: number,
  ) {
    contexts.set(this, { view, length });
  }

  get length() {
    return contexts.get(this)!.length;
  }

  get view() {
    return contexts.get(this)!.view;
  }
}

/** Whether an error is that of a run that was cancelled or timed out: this one, or one that it waited for. */
function isStop({ name, message }: Error) {
  return name === "CancelledError" || (name === "TimeoutError" && message.startsWith("Run "));
}

/** The audit checks, where a run ends with it, that the run was interrupted and may not recover. */
export function isInterruption(error: Error) {
  return (error as { code?: string }).code === "INTERRUPTED";
}

/** Whether a run may end with this error. */
export function isForeseen(error: Error) {
  return isStop(error) || isInterruption(error) || error.name === "TimeoutError" || error.message.startsWith("planned");
}

/**
 * What one execution of a run has seen. A crash may take that back, so a sight is only held to anything once its
 * entries are committed, or once an effect has left that came after it.
 */
export class View {
  readonly machine = Machine.current();
  readonly world: World = this.machine.world;
  readonly sights: Sight[] = [];
  readonly run: StoredRun;
  readonly life: Life;
  result: string | undefined;
  /** How many of its sights have been compared with the run's. */
  private confirmed = 0;
  private readonly execution: Execution = currentExecution()!;

  constructor(name: string) {
    const { id, epoch, seed, length } = this.execution.run;
    this.run = this.world.audit.runs.get(id)!;
    this.life = this.execution.durable ? this.run.lives.get(seed)! : this.startOver();
    if (!this.recovers && epoch > (this.run.interruptedAt ?? Infinity)) {
      this.world.record.violate("at-most-once", `${name} was interrupted, and is executed again`);
    }
    this.life.views.set(epoch, this);
    this.world.record.log(this.machine.name, `executes ${name} at epoch ${epoch}, from ${length} entries`);
    if (length > 0) this.world.record.count("exercised: replay");
    this.see(name, `begins at ${now().getTime()}`);
  }

  get durable() {
    return this.execution.durable;
  }

  get recovers() {
    return this.world.scenario.recover ?? this.durable;
  }

  /** Whether the run may have been taken from this execution with no warning. */
  get ousted() {
    return this.machine.ousted && this.run.epoch > this.execution.run.epoch;
  }

  get stopped() {
    return this.execution.stopping.delivered !== undefined;
  }

  /** Whether a resume has cut the journal since this execution began. */
  get outdated() {
    return this.life.cut !== undefined && this.life.cut.epoch >= this.execution.run.epoch;
  }

  /**
   * Some work is new, and may have its effect again: what is asked for past the place where a resume cut the journal, what
   * a fork has no entry for, and all after a start-over. A `group` of actions may be partly a fork's and partly its origin's.
   */
  stamp(token: string, group = false) {
    const { cut, inheritedTokens } = this.life;
    if (!this.durable) return `${token}@${this.execution.run.epoch}`;
    if (this.run.origin) {
      return group || inheritedTokens.some((seen) => seen === token || seen.startsWith(`${token}:`))
        ? token
        : `${token}^`;
    }
    return cut && !this.outdated && this.execution.state.length > cut.seq ? `${token}~` : token;
  }

  request(token: string) {
    const request = new Request(this, token, this.sights.length, this.execution.state.length);
    this.world.audit.requests.set(`${this.machine.name} ${token}`, request);
    return request;
  }

  /** Makes the sights up to this point final, and compares them with those that were final already. */
  confirm(length: number, count = Infinity) {
    const { seen } = this.life;
    for (; this.confirmed < Math.min(count, this.sights.length); this.confirmed++) {
      const [sight, earlier] = [this.sights[this.confirmed]!, seen[this.confirmed]];
      if (sight.length > length) return;
      if (!earlier) {
        seen.push(sight);
        if (sight.verify) this.world.audit.afterCommit(sight.verify);
      } else if (earlier.text !== sight.text) {
        return this.require(false, "replay", `"${sight.text}" where it had seen "${earlier.text}"`);
      }
    }
  }

  see(token: string, value: unknown, verify?: () => void) {
    const text = `${token} = ${value}`;
    this.sights.push({ token, text, length: this.execution.state.length, verify });
    if (!this.execution.replaying) this.world.record.log(this.machine.name, `sees ${text}`);
  }

  conclude(name: string) {
    return (this.result = `${name} saw ${this.sights.length} things by ${now().getTime()}`);
  }

  sawStep(token: string, value: string) {
    this.see(token, value);
    this.require(this.world.steps.returned(token, value), "step-outcome", `${value} as the result of ${token}`);
  }

  sawPayment(token: string, value: string) {
    this.see(token, value);
    const isStored = value === token && (this.life.payments.has(token) || this.outdated);
    this.require(isStored, "transaction", `${token} done, which is not stored`);
  }

  sawTimer(token: string, due: number) {
    const { timeline, scenario } = this.world;
    const time = now().getTime();
    this.see(token, `woke at ${time}`);
    this.require(time >= due && (scenario.skewed || timeline.now >= due), "timer", `${token} fire before its time`);
  }

  /** Without a message, the wait ended at `due`. */
  sawMessage(token: string, message: unknown, due: number) {
    if (message !== undefined) return this.see(token, `message ${message}`);
    this.sawTimer(token, due);
    this.see(token, "no message", () => {
      const waiting = this.run.oldestMessage;
      const overtaken = waiting && waiting.sentAt < due && !this.world.scenario.skewed;
      this.require(!overtaken, "timer", `${token} time out, though ${waiting?.token} had come in time`);
    });
  }

  sawSent(token: string, to: string) {
    this.see(token, "sent");
    // What the origin sent to itself is not the fork's.
    if (this.life.inheritedTokens.includes(token)) return;
    this.require(this.stored(to)?.messages.has(token), "message", `${token} sent, which is not stored`);
  }

  sawEvent(token: string, runId: string, value: unknown) {
    this.see(token, `event ${value}`);
    const isStored = value === undefined || this.stored(runId)?.events.includes(value as string);
    this.require(isStored, "event", `${value}, which is not stored`);
  }

  sawWritten(token: string) {
    this.see(token, "written", () =>
      this.require(this.run.stream("log").includes(token), "stream", `${token} written, which is not stored`),
    );
  }

  sawStream(token: string, runId: string, chunks: string[]) {
    this.see(token, `chunks ${chunks}`);
    this.require(this.stored(runId)!.isWholeLog(chunks), "stream", `${chunks} as the whole stream of ${token}`);
  }

  sawStarted(token: string, runId: string) {
    this.see(token, `started ${runId}`);
    this.require(this.stored(runId)?.name === token, "child", `${runId} as the run that ${token} started`);
  }

  sawResult(token: string, result: string) {
    this.see(token, result);
    this.require(
      this.world.audit.named.get(token)?.results.includes(result),
      "result",
      `"${result}", which is not stored`,
    );
  }

  /** A program goes on after most of the errors that it planned, and unwinds after a cancellation or a timeout. */
  sawError(token: string, error: Error & { code?: string }, action: Action) {
    this.see(token, `${error.name}: ${error.message}`, () => {
      if (action.kind !== "transaction") return;
      this.require(!this.life.payments.has(token), "transaction", `${token} fail with ${error.name}, yet it is stored`);
    });
    if (this.world.audit.deletions.explains(error)) return "go on";
    const waitsForOthers = ["child", "start", "branches", "map"].includes(action.kind);
    if (waitsForOthers ? isForeseen(error) : isStop(error)) return "stop";
    const timedOut = action.kind === "step" && action.failure === "hang" && error.code === "TIMEOUT";
    const missing = error.code === "NOT_FOUND" && /^(send|getEvent|transaction)/.test(action.kind);
    const closed = error.code === "CONFLICT" && action.kind === "write";
    const planned = error.message === `planned ${token}`;
    this.require(timedOut || missing || closed || planned, "stray-error", `${token} throw ${error.stack}`);
    if (action.kind === "step" && action.failure !== "fatal" && planned) {
      this.require(action.failures > action.retries, "step-outcome", `${token} fail with retries left`);
    }
    return action.kind === "step" && action.vital ? "stop" : "go on";
  }

  /** A run without a journal is held to nothing that it saw before. */
  private startOver() {
    const { run, execution, world } = this;
    const life = new Life();
    if (run.epoch !== execution.run.epoch) return life;
    world.record.count(`exercised: ${run.life.views.size > 0 ? "start-over" : "run"} without a journal`);
    return (run.life = life);
  }

  private stored(runId: string) {
    return this.world.audit.runs.get(runId);
  }

  private require(holds: unknown, check: Check, what: string) {
    if (!holds) this.world.record.violate(check, `${this.run.name} on ${this.machine.name} saw ${what}`);
  }
}
