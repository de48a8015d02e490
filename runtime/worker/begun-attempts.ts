import type { Services } from "../process/services.js";
import type { BegunAttempt } from "../store/commit/begun-attempts.js";

/** Far more than a standby lags by. */
const REMEMBERED = 10_000;

/**
 * The `atMostOnce` attempts that this worker has begun lately. A failover can lose their notes, and the steps would run
 * again. But the worker has lived through it, and writes them back before it lets go of its runs.
 */
export class BegunAttempts {
  private readonly attempts = new Map<string, BegunAttempt>();

  constructor(private readonly services: Services) {}

  /** With no note, the attempt has said that it had no effect. */
  remember({ id, seed }: { id: string; seed: string }, operation: string, note: string | undefined): void {
    const key = `${id}\0${operation}`;
    this.attempts.delete(key);
    if (note !== undefined) this.attempts.set(key, { id, seed, operation, note });
    if (this.attempts.size > REMEMBERED) this.attempts.delete(this.attempts.keys().next().value!);
  }

  async restore(): Promise<void> {
    if (this.attempts.size === 0) return;
    const { store, retrier } = this.services;
    await retrier.persist(() => store.journals.restoreBegun([...this.attempts.values()]));
  }
}
