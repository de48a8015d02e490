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

  /** A workflow's body is only reachable through its function, because it may use `super` and `arguments`. */
  enter(self: unknown, args: unknown[]): unknown {
    this.entering = true;
    try {
      return Reflect.apply(this.fn!, self, args);
    } finally {
      this.entering = false;
    }
  }
}
