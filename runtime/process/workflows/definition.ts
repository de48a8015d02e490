import { singleton } from "../../base/process-singletons.js";
import type { StepSettings, WorkflowSettings } from "../../config/step-and-workflow-options.js";

/** What the compiler knows of one function with a directive. */
export interface Site {
  kind: "workflow" | "step";
  /** `checkout`, `Orders.checkout`; fixed before minification. */
  name: string;
  /** `src/checkout.ts:12`: the path from the nearest package.json, with forward slashes, and the original line. */
  at: string;
  /** Workflows only: a hash of the function that ignores comments, formatting and types. */
  fingerprint?: string;
  /** Workflows only: where `this` comes from. An object literal's method counts as static. Absent: there is none. */
  method?: "static" | "instance";
  /** Workflows only: the same for every edit of the function, and another for a namesake in any file or package. */
  origin?: string;
}

export type AnyFunction = (...args: never[]) => unknown;

/** One function with a directive, and what `configure` has said of it. */
export class Definition {
  settings: StepSettings & WorkflowSettings = {};
  fn: AnyFunction | undefined;
  /** The `this` of a static method. */
  owner: object | undefined;
  /** The next call of the function is the runtime's, and runs its body instead of starting a run. */
  entering = false;

  constructor(readonly site: Site) {}

  get name(): string {
    return this.settings.name ?? this.site.name;
  }

  /** Whether they are one workflow, evaluated twice: in a function, or by a reload. */
  isSameAs({ name, site }: Definition): boolean {
    if (name !== this.name || site.name !== this.site.name) return false;
    return site.at === this.site.at || (site.origin !== undefined && site.origin === this.site.origin);
  }

  /** A workflow's body is only reachable through its function, because it may use `super` and `arguments`. */
  enter(self: unknown, args: unknown[]): unknown {
    // Of a class that was evaluated twice, only an object's own copy can read its private members.
    const own = this.site.method === "instance" ? workflowsOf(self).find((one) => one.isSameAs(this)) : undefined;
    const definition = own ?? this;
    definition.entering = true;
    try {
      return Reflect.apply(definition.fn!, self, args);
    } finally {
      definition.entering = false;
    }
  }
}

/** By the functions that they belong to. */
export const definitions = singleton("definitions", () => new WeakMap<object, Definition>());

/** The workflows among an object's methods, with those that it overrides. No getter is called. */
export function workflowsOf(object: unknown): Definition[] {
  const found: Definition[] = [];
  for (let owner = object; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const key of Object.getOwnPropertyNames(owner)) {
      const definition = definitions.get(Object.getOwnPropertyDescriptor(owner, key)?.value as object);
      if (definition?.site.kind === "workflow" && definition.site.method) found.push(definition);
    }
  }
  return found;
}
