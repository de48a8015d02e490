import { singleton } from "../../base/process-singletons.js";

/** Says whether one follower still cares. */
export type Following = (following: boolean) => void;

/** Whether anyone cares about a promise: yes, until all who followed it have stopped, and again once someone follows. */
export class Interest {
  private followers = 0;
  private active = true;

  constructor(private readonly onChange: Following) {}

  follow(): Following {
    let state = false;
    const set: Following = (following) => {
      if (following === state) return;
      state = following;
      this.followers += following ? 1 : -1;
      if (this.active === this.followers > 0) return;
      this.active = !this.active;
      this.onChange(this.active);
    };
    set(true);
    return set;
  }
}

export interface WaitPromise<T> extends Promise<T> {
  interest?: Interest;
}

/**
 * The promise of a wait, which stops waiting once it has lost every race that it is in, and starts again when it is
 * awaited. It is a subclass because `await` calls `then` on nothing else; what `then` derives from it is one too.
 */
export const WaitPromise = singleton(
  "WaitPromise",
  () =>
    class<T> extends Promise<T> {
      interest: Interest | undefined;

      override then<A = T, B = never>(
        onValue?: ((value: T) => A | PromiseLike<A>) | null,
        onError?: ((reason: unknown) => B | PromiseLike<B>) | null,
      ): Promise<A | B> {
        const derived: WaitPromise<A | B> = super.then(onValue, onError);
        if (this.interest) derived.interest = new Interest(this.interest.follow());
        return derived;
      }
    },
);

/** A hook is no promise: each use of it is a new wait, which its function here makes. */
export const waitMakers = singleton("waitMakers", () => new WeakMap<object, () => Promise<unknown>>());

/** The value, or for a hook the wait for its next value. */
export function asWait(value: unknown): unknown {
  return waitMakers.get(value as object)?.() ?? value;
}

export function interestIn(value: unknown): Interest | undefined {
  return value instanceof WaitPromise ? value.interest : undefined;
}

/** `then`, without counting as interest. */
export function observe<T>(promise: Promise<T>, onValue: (value: T) => void, onError: (error: unknown) => void): void {
  void Promise.prototype.then.call(promise, onValue, onError);
}
