import TinyQueue from "tinyqueue";
import { turns } from "../../../runtime/engine/turns.js";
import type { Random } from "./random.js";

export const BEGINNING = Date.UTC(2030, 0, 1);

/** A process, as far as the timeline cares: nothing happens in one that is gone, and one that is frozen catches up later. */
export interface Owner {
  gone: boolean;
  frozenUntil: number;
}

interface Event {
  at: number;
  order: number;
  owner: Owner | undefined;
  action: (() => void) | undefined;
}

const resolved = Promise.resolve();

/** Virtual time. Events happen one at a time, and all the promise code that one sets off runs before the next. */
export class Timeline {
  now = BEGINNING;
  /** How many events have happened. */
  count = 0;
  private order = 0;
  private readonly events = new TinyQueue<Event>([], (a, b) => a.at - b.at || a.order - b.order);

  constructor(private readonly random: Random) {}

  /** The function returned cancels the event. */
  after(delay: number, action: () => void, owner?: Owner) {
    const event: Event = { at: this.now + Math.max(0, Math.ceil(delay)), order: this.order++, owner, action };
    this.events.push(event);
    return () => void (event.action = undefined);
  }

  delay(delay: number, owner?: Owner) {
    return new Promise<void>((resolve) => this.after(delay, resolve, owner));
  }

  /** Ends with no turn outstanding, so that nothing spills into the next simulation. */
  runUntil(done: () => boolean, onError: (error: unknown) => void) {
    return new Promise<void>((resolve) => {
      const queue = () => process.nextTick(advance);
      const advance = () => {
        const over = done();
        if (!turns.idle && (over || !this.mayOvertakeTurns())) return void setImmediate(advance);
        if (over) return void setImmediate(resolve);
        try {
          this.take()();
        } catch (error) {
          onError(error);
        }
        void resolved.then(queue);
      };
      advance();
    });
  }

  /** In a real process, several timers and replies can come in one round of the event loop, ahead of the turns. */
  private mayOvertakeTurns() {
    const next = this.events.peek();
    if (!next?.action || !next.owner || next.owner.gone || next.owner.frozenUntil > this.now) return false;
    return next.at <= this.now + 1 && this.random.chance(0.5);
  }

  private take() {
    for (let event; (event = this.events.pop());) {
      const { owner, action } = event;
      if (!action || owner?.gone) continue;
      if (owner && owner.frozenUntil > event.at) {
        this.events.push(Object.assign(event, { at: owner.frozenUntil, order: this.order++ }));
        continue;
      }
      this.now = event.at;
      this.count++;
      return action;
    }
    throw new Error("Nothing is left to happen.");
  }
}
