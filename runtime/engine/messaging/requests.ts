import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import { encode, encodeThrown } from "../../codec/index.js";
import { type Answer, type ClaimedRun, type Message, type Outcome, REQUEST_TOPIC } from "../../store/records.js";
import { CallStack } from "../detection/call-stack.js";
import type { Finding } from "../detection/finding-messages.js";
import type { Findings } from "../detection/findings.js";
import { Inputs } from "../inputs/call-inputs.js";
import type { Ending } from "../lifecycle/run-endings.js";
import { type Operation, type Wait, WaitOperation } from "../operations/operation.js";
import type { Waits } from "../operations/wait-list.js";
import { observe } from "../operations/wait-promise.js";
import { digestOf } from "../replay/argument-digest.js";
import type { CallLog } from "../replay/call-log.js";
import type { SavedNotes } from "../replay/saved-notes.js";
import { changedAnswer, returnedTooEarly } from "./finding-messages.js";
import { comesByItself } from "./hook-loops.js";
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
  findings: Findings;
  savedNotes: SavedNotes;
  viewer: number;
  readonly heldEnding: object | undefined;
  readonly halted: boolean;
  stopping: { readonly delivered: unknown };
  readonly hasTurn: boolean;
  inTurn(): boolean;
  ask<T>(operation: WaitOperation): Promise<T>;
  dismiss(operation: WaitOperation): void;
  stall(reason: string): void;
}

/** A request whose handler has been called. `id` and `seq` are those of its entry. */
class Begun {
  constructor(
    readonly name: string,
    readonly key: string,
    readonly id: string,
    readonly seq: number,
    readonly fn: Handler["fn"],
  ) {}

  /** Its id in the call log, which has a digest of its answer. */
  get record(): string {
    return `answer@${this.id}`;
  }
}

/** The request whose handler the code is part of. */
const handling = singleton("requests", () => new AsyncLocalStorage<Begun>());

/**
 * A run's handlers of requests. One wait, the listener, takes the oldest request that has a handler, and its entry
 * begins that handler. The answer needs no entry: it is committed with the turn in which the handler ended.
 */
export class Requests {
  readonly atWork = new Set<Begun>();
  /** The value of the latest `return`, and how to work it out again. */
  returned: { value: unknown; again: () => unknown } | undefined;
  /** Why the state that a replay came to is not the one that callers were told of. */
  objection: Finding | undefined;
  /** Each with the async context and the place in which it was given. */
  private readonly handlers = new Map<string, Handler & { scope: AsyncResource; stack: CallStack }>();
  private readonly askers = new WeakMap<Operation, Begun>();
  private readonly screen: Screen;
  private listener: WaitOperation | undefined;
  private unwritten: { begun: Begun; digest: number; answer: Answer }[] = [];

  constructor(private readonly parts: Parts) {
    this.screen = new Screen(
      parts,
      (message) => this.check(message),
      ({ key }, error) =>
        parts.outbox.answer({ key, seq: -1, outcome: { ok: false, payload: encodeThrown(error, "an error") } }),
    );
  }

  /** The request whose handler is calling, if one is. */
  get caller(): Begun | undefined {
    const begun = handling.getStore();
    return begun && this.atWork.has(begun) ? begun : undefined;
  }

  handle(name: string, handler: Handler): void {
    const isNew = !this.handlers.has(name);
    this.handlers.set(name, { ...handler, scope: new AsyncResource("perdure.handler"), stack: new CallStack() });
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

  stopListening(): void {
    if (this.listener && !this.listener.settled) this.parts.dismiss(this.listener);
    this.listener = undefined;
  }

  /** The function ends, though these handlers are not done. */
  giveUp(): void {
    for (const begun of this.atWork) this.answer(begun, false, givenUp(this.parts.run, begun));
  }

  /** The function has returned this while handlers are at work. Gives how it ends once they are done. */
  resultAfterwards(value: unknown): () => Ending {
    const { returned, parts } = this;
    if (returned && Object.is(returned.value, value)) {
      return () => {
        try {
          return { value: returned.again() };
        } catch (error) {
          return { error };
        }
      };
    }
    // Such a result says how the run ended, and hardly what its variables hold.
    if (value === undefined || typeof value === "string" || typeof value === "boolean") return () => ({ value });
    const watched = [...this.atWork].map(({ name, fn }) => ({
      name,
      inputs: new Inputs({ body: fn, args: [] }, parts.viewer).inputs,
    }));
    return () => {
      const changer = watched.find(({ inputs }) => inputs.some(({ snapshot }) => snapshot.changed()));
      if (changer) parts.findings.raise(returnedTooEarly(changer.name));
      return { value };
    };
  }

  /** Ends a replay: are the answers that callers have had those that this code gives? */
  compareAnswers(): void {
    const { calls, findings, savedNotes } = this.parts;
    const compare = ({ name, record, id, seq }: Begun, digest: number | undefined): void => {
      if (!calls.has({ id: record }) || calls.keep(record, digest, true) === digest) return;
      const finding = changedAnswer(name, id);
      // A fork has another id, and may be meant for other code.
      if (seq < savedNotes.inherited) findings.warn(finding);
      else if (!this.parts.halted) findings.raise((this.objection = finding));
    };
    for (const { begun, digest } of this.unwritten) compare(begun, digest);
    for (const begun of this.atWork) compare(begun, undefined);
  }

  /** Ends a turn that is executed for the first time, or with `replayed` a replay. */
  write(replayed: boolean): void {
    const { calls, outbox } = this.parts;
    for (const { begun, digest, answer } of this.unwritten.splice(0)) {
      // An answer is new in a replay if a deploy has taken out a step that its handler was waiting for.
      if (replayed && calls.has({ id: begun.record })) continue;
      calls.keep(begun.record, digest, replayed);
      outbox.answer(answer);
    }
  }

  private target(): Wait["target"] {
    const topics = [...this.handlers.keys()].map((name) => REQUEST_TOPIC + name);
    return { kind: "message", runId: this.parts.run.id, key: REQUEST_TOPIC, topics };
  }

  /** A run that has been stopped takes no more requests. */
  listen(): void {
    const { parts, screen } = this;
    if (this.listener || parts.heldEnding || parts.stopping.delivered || !parts.inTurn()) return;
    const listener: WaitOperation = (this.listener = new WaitOperation("wait", "request", {
      target: this.target(),
      vet: screen.vet,
      fire: (waitResult) => {
        if (waitResult?.kind !== "messages") return undefined;
        const name = waitResult.messages[0]!.topic.slice(REQUEST_TOPIC.length);
        listener.location = this.handlers.get(name)!.stack.location ?? listener.location;
        return screen.take(waitResult);
      },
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
    const begun = new Begun(request, key, id, this.parts.state.turn, handler.fn);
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
    const outcome = outcomeOf(begun.name, ok, value);
    // Errors are all alike, so that a deploy may reword one.
    const digest = outcome.ok ? digestOf([value, true])! : 0;
    this.unwritten.push({ begun, digest, answer: { key: begun.key, seq: parts.state.turn, outcome } });
  }

  /** Whether something is pending that may let a handler go on. */
  mayProceed(): boolean {
    if (this.atWork.size === 0) return false;
    for (const operation of this.parts.state.pending.values()) {
      const isHandlers = this.atWork.has(this.askers.get(operation)!);
      if (isHandlers ? comesByItself(operation) : operation.isTask && operation.kind !== "child") return true;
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
