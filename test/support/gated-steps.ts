import { currentStep } from "perdure";
import { beforeEach, expect } from "vitest";
import { eventually } from "./stores.js";

/** The names of the steps that have begun in this test, in order. */
export const begun: string[] = [];
/** The signal of the latest attempt under each name. */
export const signals = new Map<string, AbortSignal>();
const gates = new Map<string, { opened: Promise<void>; open: () => void }>();

beforeEach(() => {
  begun.length = 0;
  signals.clear();
  gates.clear();
});

function gate(name: string) {
  let open!: () => void;
  if (!gates.has(name)) gates.set(name, { opened: new Promise((resolve) => (open = resolve)), open });
  return gates.get(name)!;
}

/** A step that ends at once. */
export async function mark(name: string) {
  "use step";
  begun.push(name);
  return name;
}

/** A step that lasts until the test opens its gate. */
export async function hold(name: string) {
  "use step";
  begun.push(name);
  signals.set(name, currentStep().signal);
  await gate(name).opened;
  return name;
}

export function open(...names: string[]) {
  for (const name of names) gate(name).open();
}

export function untilBegun(...names: string[]) {
  return eventually(() => expect(begun).toEqual(expect.arrayContaining(names)));
}
