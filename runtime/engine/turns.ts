import { nextTick } from "node:process";
import { setImmediateInEmptyContext } from "../base/empty-async-context.js";
import { FairQueue } from "../base/fair-queue.js";
import { singleton } from "../base/process-singletons.js";
import { lendGlobals } from "./globals/stand-ins.js";

/** After this many turns in a row, I/O gets its turn. */
const TURNS_PER_SLICE = 500;

export interface TurnTaker {
  readonly run: { readonly parent: string | null };
  scheduled: boolean;
  /** Hands one outcome to workflow code. False if there is none. */
  beginTurn(): boolean;
  /** The outcome's code has run. True if this has set off more, which is part of the same turn. */
  extendTurn?(): boolean;
  /** Everything that the outcome set off has run. */
  endTurn(): void;
  /** One of these has thrown. */
  broke(error: unknown): void;
}

const settled = Promise.resolve();

// Bun runs a process's very first tick without waiting for the other microtasks, so that must not be one of ours.
if (process.versions.bun) nextTick(() => {});

/** Makes a function that has `callback` called later. A tick queued from a microtask runs only once that queue is empty. */
function afterMicrotasks(callback: () => void): () => void {
  const queueTick = (): void => nextTick(callback);
  return () => void settled.then(queueTick);
}

/** One run's trouble must not stop the turns of all the others. */
function begin(taker: TurnTaker): boolean {
  try {
    return taker.beginTurn();
  } catch (error) {
    taker.broke(error);
    return false;
  }
}

/**
 * Gives out turns, one at a time in the whole process. Nothing else can come between a turn's beginning and its end,
 * so workflow code that runs at any other time has awaited something that is not durable.
 */
class Turns {
  /** Whose turn it is. */
  current: TurnTaker | undefined;
  /** Turns are being taken, so the globals may be stand-ins, and no step should start. */
  inSlice = false;
  private readonly waiting = new FairQueue<TurnTaker>();
  private active = false;
  private left = 0;
  private prolonged = false;
  private takeBackGlobals: (() => void) | undefined;

  get idle(): boolean {
    return !this.active;
  }

  /** Workflow code is about to run. */
  lend(): void {
    this.takeBackGlobals ??= lendGlobals();
  }

  /** The turn has queued a tick that is part of it, so it ends only after that tick and all that it sets off. */
  prolong(): void {
    this.prolonged = true;
  }

  request(taker: TurnTaker): void {
    if (taker.scheduled) return;
    taker.scheduled = true;
    this.waiting.push(taker, taker.run.parent);
    if (this.active) return;
    this.active = true;
    setImmediateInEmptyContext(this.beginSlice);
  }

  private readonly beginSlice = (): void => {
    this.left = TURNS_PER_SLICE;
    this.inSlice = true;
    this.advance();
  };

  /** `last` has only just finished a turn. */
  private readonly advance = (last?: TurnTaker): void => {
    while (this.left-- > 0 && this.waiting.size > 0) {
      // A tick that the run's own code queued must be seen to fall between two of its turns, not into the next one.
      if (this.waiting.first === last) return this.advanceLater();
      const taker = this.waiting.shift();
      taker.scheduled = false;
      this.current = taker;
      if (begin(taker)) {
        this.lend();
        return this.finishTurnLater();
      }
      this.current = undefined;
    }
    this.takeBackGlobals?.();
    this.takeBackGlobals = undefined;
    this.inSlice = false;
    this.active = this.waiting.size > 0;
    if (this.active) setImmediateInEmptyContext(this.beginSlice);
  };

  private readonly finishTurn = (): void => {
    if (this.prolonged) {
      this.prolonged = false;
      return this.finishTurnLater();
    }
    const taker = this.current!;
    try {
      if (taker.extendTurn?.()) return this.finishTurnLater();
      this.current = undefined;
      taker.endTurn();
    } catch (error) {
      this.current = undefined;
      taker.broke(error);
    }
    this.request(taker);
    this.advance(taker);
  };

  private readonly advanceLater = afterMicrotasks(this.advance);
  private readonly finishTurnLater = afterMicrotasks(this.finishTurn);
}

export const turns = singleton("turns", () => new Turns());
