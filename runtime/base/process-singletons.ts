/** Raised whenever the shape of anything kept through `shared` changes. */
const PROTOCOL = 2;

interface Shelf {
  protocol: number;
  values: Map<string, unknown>;
}

const holder = globalThis as unknown as Record<symbol, Shelf | undefined>;
const shelf: Shelf = (holder[Symbol.for("perdure")] ??= { protocol: PROTOCOL, values: new Map() });

if (shelf.protocol !== PROTOCOL) {
  throw new Error(
    "Two incompatible versions of perdure are loaded in this process. " +
      "Find them with `npm ls perdure`, and make every package use the same one.",
  );
}

/** Process-wide state, so that two copies of the package have one registry and one worker. */
export function singleton<T>(name: string, create: () => T): T {
  if (!shelf.values.has(name)) shelf.values.set(name, create());
  return shelf.values.get(name) as T;
}
