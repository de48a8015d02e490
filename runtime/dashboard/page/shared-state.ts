import { useEffect, useState } from "preact/hooks";

/** A value that several components show. */
export class Shared<T> {
  private readonly listeners = new Set<(value: T) => void>();

  constructor(private current: T) {}

  get value(): T {
    return this.current;
  }

  set(value: T): void {
    this.current = value;
    for (const listener of this.listeners) listener(value);
  }

  listen(listener: (value: T) => void): () => void {
    this.listeners.add(listener);
    listener(this.current);
    return () => void this.listeners.delete(listener);
  }
}

export function useShared<T>(shared: Shared<T>): T {
  const [, setSeen] = useState(shared.value);
  useEffect(() => shared.listen(setSeen), [shared]);
  return shared.value;
}

/** A value that outlasts the page, where the browser's settings allow that. */
export function remembered(name: string): Shared<string> {
  const key = `perdure.${name}`;
  try {
    const shared = new Shared(localStorage.getItem(key) ?? "");
    shared.listen((value) => (value ? localStorage.setItem(key, value) : localStorage.removeItem(key)));
    return shared;
  } catch {
    return new Shared("");
  }
}
