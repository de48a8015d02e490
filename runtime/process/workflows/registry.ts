import { createHash } from "node:crypto";
import { quote } from "../../base/argument-checks.js";
import { markShared } from "../../engine/inputs/object-ownership.js";
import { PerdureError } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import type { Definition } from "./definition.js";

/** The workflows that can be executed here, as of one moment. */
export interface Loaded {
  workflows: ReadonlyMap<string, Definition>;
  /** Names that more than one workflow has. */
  conflicts: ReadonlyMap<string, PerdureError>;
  /** A hash of the names and fingerprints. */
  version: string;
}

/** The workflows and instances that this process has loaded. */
export class Registry {
  readonly instances = new Map<string, object>();
  readonly listeners = new Set<() => void>();
  private readonly names = new WeakMap<object, string>();
  private definitions = new Set<Definition>();
  private cached: Loaded | undefined;

  /** Also after a change of its settings. */
  add(definition: Definition): void {
    this.definitions.delete(definition);
    this.definitions.add(definition);
    this.changed();
  }

  addInstance(object: object, name: string): void {
    const [holder, known] = [this.instances.get(name), this.names.get(object)];
    if (holder === object) return;
    if (holder || known !== undefined) {
      const problem = holder
        ? `Another object is already registered as ${quote(name)}`
        : `This object is already registered as ${quote(known!)}`;
      throw new PerdureError(
        "DUPLICATE_NAME",
        `${problem}. A run finds its object by that name, so give each object one name of its own.`,
      );
    }
    this.instances.set(name, object);
    markShared(object);
    this.names.set(object, name);
    this.changed();
  }

  nameOf(object: unknown): string | undefined {
    return this.names.get(object as object);
  }

  /** Names are only compared here, and not as workflows load, because `configure` may still change them. */
  get loaded(): Loaded {
    return (this.cached ??= this.resolve());
  }

  private changed(): void {
    this.cached = undefined;
    for (const listener of this.listeners) listener();
  }

  private resolve(): Loaded {
    // A workflow that is evaluated again, as in a function or by a reload, takes the place of its older self.
    const latest = new Map(
      [...this.definitions].map((one) => [JSON.stringify([one.name, one.site.name, one.site.at]), one]),
    );
    this.definitions = new Set(latest.values());
    const workflows = new Map<string, Definition>();
    const conflicts = new Map<string, PerdureError>();
    for (const definition of this.definitions) {
      const rival = workflows.get(definition.name);
      if (rival) conflicts.set(definition.name, duplicate(rival, definition));
      workflows.set(definition.name, definition);
    }
    for (const name of conflicts.keys()) workflows.delete(name);
    const prints = [...workflows].map(([name, { site }]) => `${name} ${site.fingerprint}`).sort();
    return { workflows, conflicts, version: createHash("sha256").update(prints.join("\n")).digest("hex").slice(0, 12) };
  }
}

function duplicate(first: Definition, second: Definition): PerdureError {
  return new PerdureError(
    "DUPLICATE_NAME",
    `Two workflows are named ${quote(first.name)}: at ${first.site.at} and at ${second.site.at}. Runs are recovered by name, ` +
      'so neither is run. Rename one, or call configure(fn, { name: "…" }) for it.',
  );
}

export const registry = singleton("registry", () => new Registry());
