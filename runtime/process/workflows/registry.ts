import { createHash } from "node:crypto";
import { quote } from "../../base/argument-checks.js";
import { markShared } from "../../engine/inputs/object-ownership.js";
import { PerdureError } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import { editTime, type RegisteringCall } from "../../base/repeated-registration.js";
import type { Definition } from "./definition.js";
import { Instances } from "./instances.js";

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
  private readonly objects = new Instances();
  readonly instances: ReadonlyMap<string, object> = this.objects.byName;
  readonly listeners = new Set<() => void>();
  /** In the order of loading, each with the time of its source file then. */
  private readonly definitions = new Map<Definition, number | undefined>();
  private cached: Loaded | undefined;
  /** Those that share a name with another. */
  private rivals: Definition[][] = [];

  /** Also after a change of its settings. */
  add(definition: Definition): void {
    this.definitions.delete(definition);
    this.definitions.set(definition, sourceTime(definition));
    this.changed();
  }

  addInstance(object: object, name: string, call?: RegisteringCall): void {
    if (!this.objects.add(object, name, call)) return;
    markShared(object);
    this.changed();
  }

  nameOf(object: unknown): string | undefined {
    return this.objects.nameOf(object);
  }

  /** Names are only compared here, and not as workflows load, because `configure` may still change them. */
  get loaded(): Loaded {
    // A file that has lost its last directive makes no call when it is loaded again.
    if (this.cached && this.rivals.some((namesakes) => this.outdatedAmong(namesakes).length > 0))
      this.cached = undefined;
    return (this.cached ??= this.resolve());
  }

  private changed(): void {
    this.cached = undefined;
    for (const listener of this.listeners) listener();
  }

  private resolve(): Loaded {
    const byName = new Map<string, Definition[]>();
    for (const definition of this.definitions.keys()) {
      const earlier = byName.get(definition.name) ?? [];
      const itself = earlier.filter((one) => one.isSameAs(definition));
      byName.set(definition.name, [...this.without(earlier, itself), definition]);
    }
    const workflows = new Map<string, Definition>();
    const conflicts = new Map<string, PerdureError>();
    this.rivals = [];
    for (const [name, all] of byName) {
      const namesakes = all.length > 1 ? this.without(all, this.outdatedAmong(all)) : all;
      if (namesakes.length === 1) {
        workflows.set(name, namesakes[0]!);
        continue;
      }
      conflicts.set(name, duplicate(namesakes.at(-2)!, namesakes.at(-1)!));
      this.rivals.push(namesakes);
    }
    const prints = [...workflows].map(([name, { site }]) => `${name} ${site.fingerprint}`).sort();
    return { workflows, conflicts, version: createHash("sha256").update(prints.join("\n")).digest("hex").slice(0, 12) };
  }

  /** A workflow that was moved to another file, or renamed, leaves a namesake whose file has changed since it loaded. */
  private outdatedAmong(namesakes: Definition[]): Definition[] {
    const outdated = namesakes.filter((one) => this.definitions.get(one) !== sourceTime(one));
    return outdated.length < namesakes.length ? outdated : [];
  }

  private without(definitions: Definition[], forgotten: Definition[]): Definition[] {
    for (const definition of forgotten) this.definitions.delete(definition);
    return definitions.filter((one) => !forgotten.includes(one));
  }
}

/** Undefined unless the source is deployed, and its package is the working directory, as under a dev server. */
function sourceTime({ site }: Definition): number | undefined {
  return editTime(site.at.replace(/:\d+$/, ""));
}

function duplicate(first: Definition, second: Definition): PerdureError {
  return new PerdureError(
    "DUPLICATE_NAME",
    `Two workflows are named ${quote(first.name)}: at ${first.site.at} and at ${second.site.at}. Runs are recovered by name, ` +
      'so neither is run. Rename one, or call configure(fn, { name: "…" }) for it.',
  );
}

export const registry = singleton("registry", () => new Registry());
