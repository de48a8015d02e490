import TinyQueue from "tinyqueue";
import type { Message, WaitResult, WaitTarget } from "../../store/records.js";
import type { Host, Subscription } from "../host-interface.js";
import type { Operation, Wait, WaitOperation } from "./operation.js";
import type { Outbox } from "../outbox.js";

/** One target, and the operations that wait for it, oldest first. */
interface Watch {
  key: string;
  target: WaitTarget;
  operations: Set<Operation>;
  waitResult?: WaitResult;
  /** It is in the heap of results. */
  listed: boolean;
  subscription?: Subscription;
}

interface Parked {
  wait: Wait;
  watch?: Watch;
}

interface Timer {
  due: number;
  order: number;
  operation: Operation;
  parked: Parked;
}

export interface Fired {
  operation: Operation;
  wait: Wait;
  waitResult: WaitResult | undefined;
}

interface Lists {
  parked: Map<Operation, Parked>;
  watches: Map<string, Watch>;
  timers: TinyQueue<Timer>;
  waitResults: TinyQueue<{ due: number; watch: Watch }>;
  unanswered: Set<Watch>;
}

function newLists(): Lists {
  return {
    parked: new Map(),
    watches: new Map(),
    timers: new TinyQueue<Timer>([], (a, b) => a.due - b.due || a.order - b.order),
    waitResults: new TinyQueue<{ due: number; watch: Watch }>([], (a, b) => a.due - b.due),
    unanswered: new Set(),
  };
}

/** Most runs never wait, so all share these empty lists until their first `add`. */
const NONE = newLists();

/**
 * What one run waits for, handed out one at a time in the order in which it fell due. A message is given to a
 * `receive` only as its turn begins, so one that has just lost a race takes nothing.
 */
export class Waits {
  /** Asked for, and not waited for yet: a replay may still answer them. */
  private unarmed: Set<WaitOperation> | undefined;
  private parked = NONE.parked;
  private watches = NONE.watches;
  // Both heaps keep what has been removed until it comes to the top.
  private timers = NONE.timers;
  private waitResults = NONE.waitResults;
  /** Watches that the store has yet to answer for. Nothing is handed out meanwhile: it might not be the earliest. */
  private unanswered = NONE.unanswered;
  private checkedAt = -Infinity;
  private order = 0;

  constructor(
    private readonly host: Host,
    private readonly outbox: Outbox,
    private readonly wake: () => void,
  ) {}

  /** The earliest deadline. */
  get deadline(): number | undefined {
    return this.firstTimer()?.due;
  }

  get targets(): WaitTarget[] {
    return [...this.watches.values()].filter((watch) => watch.operations.size > 0).map((watch) => watch.target);
  }

  get watching(): boolean {
    return this.watches.size > 0;
  }

  get looking(): boolean {
    return this.unanswered.size > 0;
  }

  deadlineOf(operation: Operation): number | undefined {
    return this.parked.get(operation)?.wait.deadline;
  }

  add(operation: Operation, wait: Wait): void {
    if (this.parked === NONE.parked) Object.assign(this, newLists());
    const parked: Parked = { wait };
    this.parked.set(operation, parked);
    if (wait.deadline !== undefined) this.timers.push({ due: wait.deadline, order: this.order++, operation, parked });
    if (!wait.target) return;
    const { kind, runId, key: name, from, topics } = wait.target;
    const key = JSON.stringify([kind, runId, name, from ?? topics]);
    let watch = this.watches.get(key);
    if (!watch) this.watches.set(key, (watch = { key, target: wait.target, operations: new Set(), listed: false }));
    parked.watch = watch;
    if (watch.operations.add(operation).size === 1) this.pursue(watch);
  }

  hold(operation: WaitOperation): void {
    (this.unarmed ??= new Set()).add(operation);
  }

  forget(operation: WaitOperation): void {
    this.unarmed?.delete(operation);
  }

  /** Begins to wait for those that are held. */
  arm(calls: { restoreDeadline(operation: WaitOperation): void }): void {
    if (!this.unarmed) return;
    for (const operation of this.unarmed) {
      calls.restoreDeadline(operation);
      this.add(operation, operation.wait);
    }
    this.unarmed = undefined;
  }

  remove(operation: Operation): void {
    this.forget(operation as WaitOperation);
    const watch = this.parked.get(operation)?.watch;
    this.parked.delete(operation);
    if (!watch?.operations.delete(operation) || watch.operations.size > 0) return;
    watch.subscription?.cancel();
    watch.subscription = undefined;
    this.unanswered.delete(watch);
    // Messages that have been read are kept for the next `receive`.
    if (watch.waitResult?.kind !== "messages") this.watches.delete(watch.key);
  }

  clear(): void {
    for (const operation of this.parked.keys()) this.remove(operation);
  }

  next(now: number): Fired | undefined {
    if (this.parked.size === 0 || this.looking) return undefined;
    const timer = this.firstTimer();
    const seen = this.firstResult();
    if (seen && !(timer && timer.due <= now && timer.due < seen.due)) return this.fireResult();
    if (!timer || timer.due > now) return undefined;
    if (timer.due > this.checkedAt) this.recheck(now);
    if (this.looking) return undefined;
    this.remove(timer.operation);
    return { operation: timer.operation, wait: timer.parked.wait, waitResult: undefined };
  }

  /** The same, of what had fallen due by this time. Call `recheck` first. */
  nextBy(time: number): Fired | undefined {
    const earliest = Math.min(this.firstTimer()?.due ?? Infinity, this.firstResult()?.due ?? Infinity);
    return earliest <= time ? this.next(time) : undefined;
  }

  /** A wait for a run that has completed or failed. */
  nextEnd(): Fired | undefined {
    for (const { target, waitResult, operations } of this.watches.values()) {
      if (target.kind !== "end" || waitResult?.kind !== "end" || waitResult.status === "cancelled") continue;
      const [operation] = operations;
      const { wait } = this.parked.get(operation!)!;
      this.remove(operation!);
      return { operation: operation!, wait, waitResult };
    }
    return undefined;
  }

  /** The ends that are waited for and have not been seen, of these runs. */
  openEnds(runIds: ReadonlySet<string>): WaitTarget[] {
    return [...this.watches.values()]
      .filter(({ target, waitResult }) => target.kind === "end" && !waitResult && runIds.has(target.runId))
      .map(({ target }) => target);
  }

  private firstTimer(): Timer | undefined {
    for (let top; (top = this.timers.peek()); this.timers.pop()) {
      if (this.parked.get(top.operation) === top.parked) return top;
    }
    return undefined;
  }

  private firstResult(): { due: number } | undefined {
    for (let top; (top = this.waitResults.peek()); this.waitResults.pop()) {
      if (top.watch.operations.size > 0 && top.watch.waitResult) return top;
      top.watch.listed = false;
    }
    return undefined;
  }

  private fireResult(): Fired {
    const { watch } = this.waitResults.pop()!;
    watch.listed = false;
    let waitResult = watch.waitResult!;
    if (waitResult.kind === "messages") {
      const [first, ...rest] = waitResult.messages;
      watch.waitResult = rest.length > 0 ? { kind: "messages", messages: rest } : undefined;
      waitResult = { kind: "messages", messages: [first!] };
      // The write that takes the message must be under way before the next look is held back for it.
      this.outbox.ensureWrite();
    }
    const [operation] = watch.operations;
    const { wait } = this.parked.get(operation!)!;
    this.remove(operation!);
    if (watch.operations.size > 0) this.pursue(watch);
    return { operation: operation!, wait, waitResult };
  }

  /** Something may have arrived just before the timer fell due, and not have been noticed yet. */
  recheck(now: number): void {
    this.checkedAt = now;
    for (const watch of this.watches.values()) {
      if (!watch.subscription) continue;
      this.unanswered.add(watch);
      watch.subscription.recheck();
    }
  }

  private pursue(watch: Watch): void {
    const { waitResult } = watch;
    if (waitResult?.kind === "messages" && this.isVetting(watch, waitResult.messages)) return;
    if (waitResult) {
      if (!watch.listed)
        this.waitResults.push({
          due: waitResult.kind === "messages" ? waitResult.messages[0]!.sentAt : waitResult.at,
          watch,
        });
      watch.listed = true;
      return;
    }
    this.unanswered.add(watch);
    // Until our own writes are committed, the store would show messages that we have taken already.
    this.outbox.after((owned) => {
      if (
        !owned ||
        watch.operations.size === 0 ||
        watch.subscription ||
        watch.waitResult ||
        this.watches.get(watch.key) !== watch
      )
        return;
      watch.subscription = this.host.watch(watch.target, (found) => this.hear(watch, found));
    });
  }

  /** Whether the first of the messages has yet to be judged by the wait that is to get it. */
  private isVetting(watch: Watch, messages: Message[]): boolean {
    const [operation] = watch.operations;
    const verdict = operation && this.parked.get(operation)!.wait.vet?.(messages[0]!);
    if (!verdict) return false;
    this.unanswered.add(watch);
    const found = watch.waitResult;
    void verdict.then((fits) => {
      this.unanswered.delete(watch);
      if (!fits && watch.waitResult === found)
        watch.waitResult = messages.length > 1 ? { kind: "messages", messages: messages.slice(1) } : undefined;
      if (watch.operations.size > 0) this.pursue(watch);
      this.wake();
    });
    return true;
  }

  private hear(watch: Watch, waitResult: WaitResult | undefined): void {
    this.unanswered.delete(watch);
    if (waitResult) {
      watch.subscription = undefined;
      watch.waitResult = waitResult;
      this.pursue(watch);
    }
    this.wake();
  }
}
