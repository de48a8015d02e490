import { nextTick } from "node:process";
import { setCleanImmediate } from "../base/empty-async-context.js";
import { shared } from "../base/process-singletons.js";
import { lendGlobals } from "./globals/index.js";

/** After this many turns in a row, I/O gets its turn. */
const TURNS_PER_SLICE = 500;

export interface Player {
  scheduled: boolean;
  /** Hands one outcome to workflow code. False if there is none. */
  beginTurn(): boolean;
  /** Everything that the outcome set off has run. */
  endTurn(): void;
  /** One of the two has thrown. */
  broke(error: unknown): void;
}

const settled = Promise.resolve();

/** A tick queued from a microtask runs only once the microtask queue is empty. */
function afterMicrotasks(callback: () => void): void {
  void settled.then(() => nextTick(callback));
}

/** One run's trouble must not stop the turns of all the others. */
function begin(player: Player): boolean {
  try {
    return player.beginTurn();
  } catch (error) {
    player.broke(error);
    return false;
  }
}

/**
 * Gives out turns, one at a time in the whole process. Nothing else can come between a turn's beginning and its end,
 * so workflow code that runs at any other time has awaited something that is not durable.
 */
class Turns {
  /** Whose turn it is. */
  current: Player | undefined;
  /** Turns are being taken, so the globals may be stand-ins, and no step should start. */
  inSlice = false;
  private waiting: Player[] = [];
  private next = 0;
  private active = false;
  private left = 0;
  private takeBackGlobals: (() => void) | undefined;

  get idle(): boolean {
    return !this.active;
  }

  /** Workflow code is about to run. */
  lend(): void {
    this.takeBackGlobals ??= lendGlobals();
  }

  request(player: Player): void {
    if (player.scheduled) return;
    player.scheduled = true;
    this.waiting.push(player);
    if (this.active) return;
    this.active = true;
    setCleanImmediate(this.beginSlice);
  }

  private readonly beginSlice = (): void => {
    this.left = TURNS_PER_SLICE;
    this.inSlice = true;
    this.advance();
  };

  /** `last` has only just finished a turn. */
  private readonly advance = (last?: Player): void => {
    while (this.left-- > 0 && this.next < this.waiting.length) {
      // A tick that the run's own code queued must be seen to fall between two of its turns, not into the next one.
      if (this.waiting[this.next] === last) return afterMicrotasks(this.advance);
      const player = this.waiting[this.next++]!;
      player.scheduled = false;
      this.current = player;
      if (begin(player)) {
        this.lend();
        return afterMicrotasks(this.finishTurn);
      }
      this.current = undefined;
    }
    this.takeBackGlobals?.();
    this.takeBackGlobals = undefined;
    this.inSlice = false;
    this.waiting = this.waiting.slice(this.next);
    this.next = 0;
    this.active = this.waiting.length > 0;
    if (this.active) setCleanImmediate(this.beginSlice);
  };

  private readonly finishTurn = (): void => {
    const player = this.current!;
    this.current = undefined;
    try {
      player.endTurn();
    } catch (error) {
      player.broke(error);
    }
    this.request(player);
    this.advance(player);
  };
}

export const turns = shared("turns", () => new Turns());
