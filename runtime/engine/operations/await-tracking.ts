import { withItem } from "../../base/short-lists.js";
import type { OpenAwait, Operation } from "./operation.js";
import { TaskPromise } from "./promise-owners.js";
import { asWait, interestIn, observe } from "./wait-promise.js";

/** Hears of the promises that a workflow awaits and the engine did not make. */
export interface AwaitWatcher {
  /** Gives what to call when the promise has settled. */
  awaiting(promise: Promise<unknown>, location: string | null): () => void;
}

/** Follows a workflow's `await`s: on which line it waits, and whether what it awaited came back in one of its turns. */
export class Awaits {
  /** How many of the promises that it waits for are those of async functions and the like, which have more to do. */
  branches = 0;
  /** Oldest first. Those that have come back are dropped as they reach the end. */
  private open: OpenAwait[] = [];
  /** Operations asked for in this turn that no `await` has come after yet. */
  private unplaced: Operation[] = [];
  private cleanups = 0;
  private directCleanups = 0;
  private opaques = 0;
  private directs = 0;
  private indirects = 0;

  /** `home` is the workflow's own line, for an operation that no `await` accounts for, as in `return child()`. */
  constructor(
    private readonly watcher: AwaitWatcher,
    readonly home: string | null,
  ) {}

  /** The newest `await` that has not come back. */
  get location(): string | null {
    while (this.open.at(-1)?.closed) this.open.pop();
    return this.open.at(-1)?.location ?? null;
  }

  /** An `await` in a `catch` or a `finally` waits for something other than an operation, which any may be part of. */
  get inIndirectCleanup(): boolean {
    return this.cleanups > this.directCleanups;
  }

  /** Whether the workflow may be waiting for something that the engine knows nothing of. */
  get opaque(): boolean {
    return this.opaques > 0;
  }

  /** Whether it is certain that the workflow waits for operations alone. With no `await` open, it has returned a promise. */
  get onlyOperations(): boolean {
    return this.directs > 0 && this.indirects === 0;
  }

  asked(operation: Operation): void {
    this.unplaced = withItem(this.unplaced, operation);
  }

  settled(operation: Operation): void {
    if (!operation.awaited) return;
    this.directCleanups -= Number(operation.awaited.cleanup);
    this.directs--;
    this.close(operation.awaited);
  }

  /** Gives what to await in place of `value`: itself, or for a thenable the promise that `await` would have made. */
  at(value: unknown, location: string, cleanup: boolean): unknown {
    if (this.unplaced.at(-1)?.promise !== value) value = asWait(value);
    const latest = this.unplaced.at(-1);
    this.place(location);
    if (latest && latest.promise === value) {
      this.directCleanups += Number(cleanup);
      this.directs++;
      latest.awaited = this.begin({ location, cleanup, opaque: false });
      return value;
    }
    return this.follow(value, { location, cleanup, opaque: !interestIn(value) });
  }

  /** The same for one of the values of a combinator. */
  among(value: unknown, location?: string): unknown {
    return this.follow(value, { location: location ?? this.location, cleanup: false, opaque: !interestIn(value) });
  }

  /** Without a location: what a helper function asked for belongs to the `await` that the workflow is in. */
  place(location?: string): void {
    if (this.unplaced.length === 0) return;
    const place = location ?? this.location ?? this.home;
    for (const operation of this.unplaced) {
      operation.location = place;
      operation.hasOwnLine = location !== undefined;
    }
    this.unplaced = [];
  }

  private follow(value: unknown, open: OpenAwait): unknown {
    if (typeof (value as PromiseLike<unknown> | null | undefined)?.then !== "function") return value;
    const promise = interestIn(value) ? (value as Promise<unknown>) : Promise.resolve(value);
    const settled = this.watcher.awaiting(promise, open.location);
    const branch = Number(open.opaque && !(promise instanceof TaskPromise));
    const back = (): void => {
      this.indirects--;
      this.branches -= branch;
      this.close(open);
      settled();
    };
    this.indirects++;
    this.branches += branch;
    this.begin(open);
    observe(promise, back, back);
    return promise;
  }

  private begin(open: OpenAwait): OpenAwait {
    while (this.open.at(-1)?.closed) this.open.pop();
    this.open = withItem(this.open, open);
    this.cleanups += Number(open.cleanup);
    this.opaques += Number(open.opaque);
    return open;
  }

  private close(open: OpenAwait): void {
    open.closed = true;
    this.cleanups -= Number(open.cleanup);
    this.opaques -= Number(open.opaque);
  }
}
