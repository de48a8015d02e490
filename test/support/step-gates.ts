import { currentStep } from "perdure";
import { beforeEach } from "vitest";
import { eventually } from "./stores.js";

/** Holds steps back by name, so that a test decides the order in which they end. Each test starts with all closed. */
class Gates {
  /** The names at which a step has arrived, once for each arrival. */
  arrivals: string[] = [];
  /** The signal of the latest attempt of `gated` under each name. */
  readonly signals = new Map<string, AbortSignal>();
  private readonly opened = new Set<string>();
  private readonly waiting = new Map<string, (() => void)[]>();

  async pass(name: string) {
    this.arrivals.push(name);
    if (this.opened.has(name)) return;
    await new Promise<void>((resolve) => this.waiting.set(name, [...(this.waiting.get(name) ?? []), resolve]));
  }

  open(...names: string[]) {
    for (const name of names) {
      this.opened.add(name);
      for (const resolve of this.waiting.get(name)?.splice(0) ?? []) resolve();
    }
  }

  reached(name: string, times = 1) {
    return eventually(() => {
      if (this.count(name) < times) throw new Error(`Arrivals at ${name}: ${this.count(name)} of ${times}`);
    });
  }

  async allReached(...names: string[]) {
    for (const name of names) await this.reached(name);
  }

  count(name: string) {
    return this.arrivals.filter((arrival) => arrival === name).length;
  }

  reset() {
    this.arrivals = [];
    this.signals.clear();
    this.opened.clear();
    this.waiting.clear();
  }
}

export const gates = new Gates();
beforeEach(() => gates.reset());

/** A step that ends when its gate opens. It returns its name, or throws it if that begins with "bad". */
export async function gated(name: string) {
  "use step";
  gates.signals.set(name, currentStep().signal);
  await gates.pass(name);
  if (name.startsWith("bad")) throw new Error(name);
  return name;
}

/** A step that notes its arrival, and ends at once. */
export async function mark(name: string) {
  "use step";
  gates.arrivals.push(name);
  return name;
}
