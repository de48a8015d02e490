import { type Duration, toMilliseconds } from "./duration.js";
import { brand, type ErrorCode, PerdureError } from "./perdure-error.js";

export { type ErrorCode, PerdureError };

/** Throw this in a step to fail it at once, whatever retries it has left. */
export class FatalError extends PerdureError {
  constructor(message: string, options?: ErrorOptions) {
    super("FATAL", message, options);
  }
}

/** Throw this in a step to have it tried again, after `retryAfter` if given. It uses up one of the step's `retries`. */
export class RetryableError extends PerdureError {
  /** How long to wait in milliseconds, or until when. */
  readonly retryAfter: number | Date | undefined;

  constructor(message: string, options: ErrorOptions & { retryAfter?: Duration | Date } = {}) {
    super("RETRYABLE", message, options);
    const { retryAfter } = options;
    this.retryAfter =
      retryAfter === undefined || retryAfter instanceof Date ? retryAfter : toMilliseconds(retryAfter, "retryAfter");
  }
}

/** What a cancelled run's operations throw, and what its result rejects with. */
export class CancelledError extends PerdureError {
  constructor(message: string, options?: ErrorOptions) {
    super("CANCELLED", message, options);
  }
}

/** A step or a run took longer than its `timeout`. */
export class TimeoutError extends PerdureError {
  constructor(message: string, options?: ErrorOptions) {
    super("TIMEOUT", message, options);
  }
}

/** By the names that they are stored under, which a minifier can't change. */
export const errorClasses = { PerdureError, FatalError, RetryableError, CancelledError, TimeoutError };

for (const [name, errorClass] of Object.entries(errorClasses)) {
  if (errorClass !== PerdureError) brand(errorClass, name);
}

export function hasCode(error: unknown, code: ErrorCode): error is PerdureError {
  return error instanceof PerdureError && error.code === code;
}
