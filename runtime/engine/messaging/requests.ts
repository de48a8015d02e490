import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import { encode, encodeThrown } from "../../codec/index.js";
import { type Answer, type ClaimedRun, type Message, type Outcome, REQUEST_TOPIC } from "../../store/records.js";
import { type Operation, type Wait, WaitOperation } from "../operations/operation.js";
import type { Waits } from "../operations/wait-list.js";
import { observe } from "../operations/wait-promise.js";
import type { CallLog } from "../replay/call-log.js";
import { Screen, type ScreenParts } from "./screen.js";

export interface Handler {
  fn: (...args: never[]) => unknown;
  /** Gives a request's arguments as its schemas return them, or rejects with why they don't fit. */
  check(payload: string): Promise<unknown[]>;
}

/** A request as its entry holds it. `key` is that of its message. */
interface Taken {
  request: string;
  args: unknown[];
  key: string;
}

interface Parts extends ScreenParts {
  run: ClaimedRun;
  calls: CallLog;
  waits: Waits;
  stopping: { readonly delivered: unknown };
  readonly hasTurn: boolean;
  inTurn(): boolean;
  ask<T>(operation: WaitOperation): Promise<T>;
  dismiss(operation: WaitOperation): void;
  stall(reason: string): void;
}

/** A request whose handler has been called. `record` is its id in the call log, once it has an answer. */
class Begun {
  constructor(
    readonly name: string,
    readonly key: string,
    readonly record: string,
  ) {}
}

/** The request whose handler the code is part of. */
const handling = singleton("requests", () => new AsyncLocalStorage<Begun>());

/**
 * A run's handlers of requests. One wait, the listener, takes the oldest request that has a handler, and its entry
 * begins that handler. The answer needs no entry: it is committed with the turn in which the handler ended.
 */
export class Requests {
  readonly atWork = new Set<Begun>();
  /** Each with the async context in which it was given. */
  private readonly handlers = new Map<string, Handler & { scope: AsyncResource }>();
  private readonly askers = new WeakMap<Operation, Begun>();
  private readonly screen: Screen;
  private listener: WaitOperation | undefined;
  private unwritten: { record: string; answer: Answer }[] = [];
  /** Ways to end the function, which wait for the handlers at work. Meanwhile no request is taken. */
  private endings: (() => void)[] = [];

  constructor(private readonly parts: Parts) {
    this.screen = new Screen(parts, (message) => this.check(message));
  }

  /** The request whose handler is calling, if one is. */
  get caller(): Begun | undefined {
    const begun = handling.getStore();
    return begun && this.atWork.has(begun) ? begun : undefined;
  }

  handle(name: string, handler: Handler): void {
    const isNew = !this.handlers.has(name);
    this.handlers.set(name, { ...handler, scope: new AsyncResource("perdure.handler") });
    const { listener } = this;
    if (!listener) return this.listen();
    if (!isNew || listener.settled) return;
    // The same operation, so that a deploy which adds a handler changes no id.
    this.parts.waits.remove(listener);
    listener.wait.target = this.target();
    this.parts.waits.hold(listener);
  }

  /** Sees each operation as it is asked for. */
  noteCall(operation: Operation): void {
    const { caller } = this;
    if (caller) this.askers.set(operation, caller);
  }

  /** Calls `end` once no handler is at work, or can get any further. */
  afterHandlers(end: () => void): void {
    this.endings.push(AsyncResource.bind(end));
    if (this.listener && !this.listener.settled) this.parts.dismiss(this.listener);
    this.listener = undefined;
  }

  /** Called when a turn's code has run. Says whether it has let the function end. */
  release(): boolean {
    if (this.endings.length === 0 || (this.atWork.size > 0 && this.mayProceed())) return false;
    for (const begun of this.atWork) this.answer(begun, false, givenUp(this.parts.run, begun));
    for (const end of this.endings.splice(0)) end();
    // `continueAsNew` may have thrown.
    this.listen();
    return true;
  }

  /** Ends a turn that is executed for the first time, or with `replayed` a replay. */
  write(replayed: boolean): void {
    const { calls, outbox } = this.parts;
    for (const { record, answer } of this.unwritten.splice(0)) {
      // An answer is new in a replay if a deploy has taken out a step that its handler was waiting for.
      if (replayed && calls.has({ id: record })) continue;
      calls.keep(record, 1, replayed);
      outbox.answer(answer);
    }
  }

  private target(): Wait["target"] {
    const topics = [...this.handlers.keys()].map((name) => REQUEST_TOPIC + name);
    return { kind: "message", runId: this.parts.run.id, key: REQUEST_TOPIC, topics };
  }

  /** A run that has been stopped takes no more requests. */
  private listen(): void {
    const { parts, screen } = this;
    if (this.listener || this.endings.length > 0 || parts.stopping.delivered || !parts.inTurn()) return;
    const listener = (this.listener = new WaitOperation("wait", "request", {
      target: this.target(),
      vet: screen.vet,
      fire: (waitResult) => (waitResult?.kind === "messages" ? screen.take(waitResult) : undefined),
    }));
    observe(
      parts.ask<Taken>(listener),
      (taken) => this.begin(taken, listener),
      () => {},
    );
    // It is no clean-up, wherever `handle` was called.
    listener.shielded = false;
    this.askers.delete(listener);
  }

  private async check({ topic, key, payload }: Message): Promise<string> {
    const request = topic.slice(REQUEST_TOPIC.length);
    const args = await this.handlers.get(request)!.check(payload);
    return encode({ request, args, key } satisfies Taken, `the arguments of request ${quote(request)}`);
  }

  private begin({ request, args, key }: Taken, { id }: Operation): void {
    const handler = this.handlers.get(request);
    if (!handler) {
      return this.parts.stall(
        `its journal has the request ${quote(request)} as ${id}, but at that point the code has no handler for it. Put the handler back.`,
      );
    }
    this.listener = undefined;
    this.listen();
    const begun = new Begun(request, key, `answer@${id}`);
    this.atWork.add(begun);
    const call = (): unknown => handling.run(begun, Reflect.apply, handler.fn, undefined, args);
    new Promise((resolve) => resolve(handler.scope.runInAsyncScope(call))).then(
      (value) => this.answer(begun, true, value),
      (error: unknown) => this.answer(begun, false, error),
    );
  }

  private answer(begun: Begun, ok: boolean, value: unknown): void {
    const { parts } = this;
    // Out of turn, the handler has awaited something that is not durable, and `inTurn` sees to that.
    if (!parts.hasTurn) return void parts.inTurn();
    if (!this.atWork.delete(begun)) return;
    const { name, key, record } = begun;
    this.unwritten.push({ record, answer: { key, seq: parts.state.turn, outcome: outcomeOf(name, ok, value) } });
  }

  /** Whether something is pending that may let a handler go on. An `until` with no timeout waits for the workflow itself. */
  private mayProceed(): boolean {
    for (const operation of this.parts.state.pending.values()) {
      const isHandlers = this.atWork.has(this.askers.get(operation)!);
      if (operation.isTask) {
        if (isHandlers || operation.kind !== "child") return true;
      } else if (isHandlers) {
        const { deadline, target } = (operation as WaitOperation).wait;
        if (deadline !== undefined || target) return true;
      }
    }
    return false;
  }
}

function outcomeOf(name: string, ok: boolean, value: unknown): Outcome {
  if (!ok) return { ok, payload: encodeThrown(value, `the error of request ${quote(name)}`) };
  try {
    return { ok, payload: encode(value, `the answer to request ${quote(name)}`) };
  } catch (error) {
    return outcomeOf(name, false, error);
  }
}

function givenUp(run: ClaimedRun, { name }: Begun): PerdureError {
  return new PerdureError(
    "CONFLICT",
    `Run ${quote(run.id)} ended or continued as new while its handler of request ${quote(name)} was waiting for the ` +
      "workflow. What the handler had done by then stands. If the run goes on, make a new call.",
  );
}
