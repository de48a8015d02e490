// What the compiler says of a function literal: the variables around it that it uses. Compiled code holds this shape.
import { singleton } from "../../base/process-singletons.js";

/** One way in which a function uses a variable of a function around it, or its `this`. */
export interface Capture {
  /** As it is written, such as `order.lines[index]`. Digests are stored under it. */
  name: string;
  /** Reads the variable itself, `order`. It throws if that is not initialised yet. */
  get(): unknown;
  /** Only for a variable that is assigned somewhere. */
  set?(value: unknown): void;
  /** The keys that follow the variable: `["lines", () => index]`. For `byId.get(id)`: `["get", () => id]`. */
  path?: (string | (() => unknown))[];
  /** The function itself assigns or changes what the name stands for. */
  written?: true;
  /** The variable may outlive a run, as that of a factory does, so its value does not tell one call from another. */
  outer?: true;
  /** Like the function's text, its simple value may be edited by a deploy, and only shows calls that have changed places. */
  editable?: true;
}

export type Captures = () => Capture[];

/** A function's captures are kept on it as a private field, which nothing else can see and which is quicker than a WeakMap. */
const Stamp = singleton("captures", () => {
  class Target {
    constructor(target: object) {
      return target;
    }
  }
  return class extends Target {
    readonly #captures: Captures;

    constructor(fn: object, captures: Captures) {
      super(fn);
      this.#captures = captures;
    }

    static of(fn: object): Captures | undefined {
      return #captures in fn ? fn.#captures : undefined;
    }
  };
});

export const capturesOf: (fn: object) => Captures | undefined = Stamp.of;

export function setCaptures(fn: object, captures: Captures | undefined): void {
  if (captures && !capturesOf(fn)) new Stamp(fn, captures);
}
