import { useEffect, useState } from "preact/hooks";
import type { Reads } from "./response-types.js";
import { changes, Failure, type Parameters, read } from "./requests.js";
import { useShared } from "./shared-state.js";

const SLOW = 5000;
/** A read rests this many times as long as it took, so an open page never keeps a big store busy. */
const REST = 5;
const LONGEST_REST = 15_000;

export interface Live<T> {
  /** The last answer, which stays while the server is away. */
  data?: T;
  failure?: Failure;
  /** `data` answers earlier parameters. */
  outdated?: boolean;
}

/** Reads a route again and again while the page is visible. Polling gets through every proxy and restart. */
export function useLive<Name extends keyof Reads>(
  name: Name,
  parameters: Parameters = {},
  interval = 2000,
): Live<Reads[Name]> {
  const key = JSON.stringify([name, parameters]);
  const [state, setState] = useState<Live<Reads[Name]> & { key?: string }>({});
  const changed = useShared(changes);
  useEffect(() => {
    const stop = new AbortController();
    const fail = (failure: Failure): void => {
      if (stop.signal.aborted) return;
      setState((last) => ({ key, failure, data: last.key === key ? last.data : undefined }));
    };
    void repeat(interval, stop.signal, async () => {
      const slow = setTimeout(() => fail(new Failure("SLOW", "The store is slow to answer, or is down.")), SLOW);
      const data = await read(name, parameters, stop.signal).catch(fail);
      clearTimeout(slow);
      if (data && !stop.signal.aborted) setState({ key, data });
      return data !== undefined;
    });
    return () => stop.abort();
  }, [key, interval, changed]);
  return state.key === key ? state : { data: state.data, outdated: true };
}

async function repeat(interval: number, signal: AbortSignal, succeeds: () => Promise<boolean>): Promise<void> {
  while (!signal.aborted) {
    const began = performance.now();
    const took = (await succeeds()) ? performance.now() - began : 0;
    const rest = Math.max(interval, Math.min(REST * took, LONGEST_REST));
    await new Promise((resolve) => setTimeout(resolve, rest));
    // A hidden page gets no frames.
    await new Promise(requestAnimationFrame);
  }
}

/** The time, kept fresh. */
export function useNow(): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTick((tick) => tick + 1), 1000);
    return () => clearInterval(timer);
  }, []);
  return Date.now();
}
