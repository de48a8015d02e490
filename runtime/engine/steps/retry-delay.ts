import { RetryableError } from "../../base/errors.js";
import type { StepSettings } from "../../config/step-and-workflow-options.js";

const DEFAULTS = { retryDelay: 1000, backoff: 2, maxRetryDelay: 3_600_000, jitter: 0 };

/**
 * How long a step waits after `error`, with this many failures before it. `draw` gives a number from 0 up to 1.
 * Jitter shortens the usual wait, which so stays within `maxRetryDelay`, and lengthens one that a service has asked for.
 */
export function retryDelayOf(
  settings: StepSettings,
  error: unknown,
  { failures, now, draw }: { failures: number; now: number; draw: () => number },
): number {
  const { retryDelay, backoff, maxRetryDelay, jitter } = { ...DEFAULTS, ...settings };
  const usual = retryDelay && Math.min(maxRetryDelay, retryDelay * backoff ** failures);
  const spread = jitter && usual * jitter * draw();
  const asked = error instanceof RetryableError ? error.retryAfter : undefined;
  const wait = asked instanceof Date ? asked.getTime() - now : asked;
  return Math.ceil(wait !== undefined && Number.isFinite(wait) ? wait + spread : usual - spread);
}
