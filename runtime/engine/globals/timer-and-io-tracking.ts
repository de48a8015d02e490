import { AsyncResource, executionAsyncResource } from "node:async_hooks";
import { nextTick } from "node:process";
import { CallStack } from "../detection/call-stack.js";

/** Resources that only compute or read. Any other, such as a socket, a child process or an addon's, may be an effect. */
const HARMLESS =
  /^(Microtask|FS|FILEHANDLE|DIRHANDLE|STATWATCHER|MESSAGEPORT|JS|ZLIB|BLOB|TTYWRAP|PIPEWRAP|WRITEWRAP|SHUTDOWNWRAP|SIGNALWRAP|ELDHISTOGRAM|WORKER$)|(?<!HTTPCLIENT)REQUEST$/;
/** How long a run stays in memory for the answer to I/O that it may be awaiting. */
const ANSWER_TIME = 60_000;
const MOST_TIMERS = 1000;
/** A logger's socket may be written to in a run's context for good, and each look at a write takes a stack. */
const MOST_LATE_LOOKS = 20;

/** Bun's gives `process.stdin`, and making that queues a tick, which would lead back here. */
const currentResource: () => object = process.versions.bun ? () => process : executionAsyncResource;

/** Something that workflow code started and that no journal records. */
export interface Started {
  kind: "timer" | "tick" | "effect";
  /** For an effect: `fetch`, `fs.writeFileSync`. */
  call?: string;
  stack: CallStack;
}

interface Timer extends Started {
  resource: { _destroyed?: boolean; _repeat?: number | null; hasRef?(): boolean };
}

interface Parts {
  now(): number;
  hasTurn(): boolean;
  prolongTurn(): void;
  /** Says whether the effect may happen. */
  onEffect(effect: Started, preventable: boolean): boolean;
}

/** The timers and the I/O that one execution's workflow code has started, in helpers and libraries too. */
export class TimersAndIo {
  /** The last effect that did happen. */
  effected: Started | undefined;
  /** Whether it has started anything at all that ends by itself, such as reading a module. */
  any = false;
  private timers: Timer[] = [];
  private tick: Started | undefined;
  /** Where each tick, or the first of a series, was queued. */
  private ticks: WeakMap<object, CallStack> | undefined;
  private effectedAt = 0;
  /** `appendFileSync` calls `writeFileSync`, and `exec` spawns: only the first of such a series is the program's call. */
  private inEffect = false;
  private lateLooks = 0;

  constructor(private readonly parts: Parts) {}

  started(type: string, resource: object): void {
    if (resource instanceof AsyncResource) return;
    // Web streams are promise code, except that Node's `tee()` closes its branches in a tick.
    if (type === "TickObject" && this.parts.hasTurn() && isQueuedByWebStreams()) return this.parts.prolongTurn();
    this.any = true;
    if (type === "TickObject") {
      this.tick = { kind: "tick", stack: this.stack() };
      // A stream that queues one tick after another would keep them all.
      if (!this.ticks?.has(currentResource())) (this.ticks ??= new WeakMap()).set(resource, this.tick.stack);
      else this.ticks.set(resource, this.ticks.get(currentResource())!);
    } else if (type === "Timeout" || type === "Immediate") {
      if (this.timers.length < MOST_TIMERS) this.timers.push({ kind: "timer", stack: this.stack(), resource });
    } else if (!HARMLESS.test(type) && !this.inEffect) {
      this.effect(type === "PROCESSWRAP" ? "a child process" : "a connection", false);
    }
  }

  effect(call: string, preventable: boolean): boolean {
    const effect: Started = { kind: "effect", call, stack: this.stack() };
    // Outside a turn, with none of the program's frames, this is a library going on with its own business.
    if (effect.stack.isBackground || (preventable && !effect.stack.location && !this.parts.hasTurn())) return true;
    const repeated = this.inEffect && this.effected?.stack.location === effect.stack.location;
    // With no frame of the program's, it can't be told from a tracer's export, but it may still be what is awaited.
    const allowed = repeated || effect.stack.frames.length === 0 || this.parts.onEffect(effect, preventable);
    if (repeated || (preventable && !allowed)) return allowed;
    if (!this.effected?.stack.location || effect.stack.location) this.effected = effect;
    this.effectedAt = this.parts.now();
    this.inEffect = true;
    return allowed;
  }

  /**
   * Its code writes to a socket outside its turns. An ORM does that on first use, once it has loaded its engine. That is
   * no finding by itself, but a run that awaits it must not be tried again as if it had only loaded a module.
   */
  wroteLate(): void {
    if (this.effected || ++this.lateLooks > MOST_LATE_LOOKS) return;
    const stack = this.stack();
    if (stack.isBackground) return;
    this.effected = { kind: "effect", call: "a write to a socket", stack };
    this.effectedAt = this.parts.now();
  }

  private stack(): CallStack {
    return new CallStack(this.ticks?.get(currentResource()));
  }

  beginTurn(): void {
    this.inEffect = false;
    if (this.timers.length > 0) this.timers = this.timers.filter(({ resource }) => !resource._destroyed);
  }

  /** Whether something is under way that would be lost if the run left memory. A cache's sweeper is not. */
  isUnderWay(now: number): boolean {
    if (this.effected && now - this.effectedAt < ANSWER_TIME) return true;
    return this.timers.some((timer) => !timer.resource._destroyed && counts(timer));
  }

  /** What the workflow was probably waiting for, when it turns out to have awaited something that is not durable. */
  get culprit(): Started | undefined {
    const tick = this.tick?.stack.frames.length && !this.tick.stack.isBackground ? this.tick : undefined;
    return this.timers.findLast(counts) ?? this.effected ?? tick;
  }
}

/** By the caller of `nextTick` alone: a stream further down may only have called the code that queued it. */
function isQueuedByWebStreams(): boolean {
  const trace: { stack?: unknown } = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, "stackTraceLimit", 1);
  Error.captureStackTrace(trace, nextTick);
  Reflect.set(Error, "stackTraceLimit", limit);
  return String(trace.stack).includes("node:internal/webstreams/readablestream");
}

function counts({ resource, stack }: Timer): boolean {
  if (typeof resource._repeat === "number" && !resource.hasRef?.()) return false;
  return !stack.isBackground && stack.frames.length > 0;
}
