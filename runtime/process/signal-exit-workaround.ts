const ENDING_SIGNALS = ["SIGTERM", "SIGINT"] as const;

/**
 * `process.once("SIGTERM", …)` removes its listener before the next one is called. If that is signal-exit's, which execa
 * adds while a child runs, it finds itself alone and kills the process in mid-shutdown. So this adds a listener for as
 * long as the signal at hand is being delivered. A later signal has its usual effect.
 */
export function keepListeningToSignals(): void {
  const listener = (): void => {};
  for (const signal of ENDING_SIGNALS) if (process.listenerCount(signal) > 0) process.on(signal, listener);
  process.nextTick(() => ENDING_SIGNALS.forEach((signal) => process.off(signal, listener)));
}
