import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { RegisteringCall } from "../../base/repeated-registration.js";
import { currentExecution } from "../../engine/current-context.js";
import { workflowsOf } from "./definition.js";

/** How a second object stands to the one that has its name. */
type Succession =
  /** Their module was evaluated again. Either copy may still be in use. */
  | "copy"
  /** The same code has made another of the same class. It may be configured otherwise, so the first is not used again. */
  | "replacement";

/** The objects whose methods are workflows, by the names that runs know them under. */
export class Instances {
  readonly byName = new Map<string, object>();
  private readonly names = new WeakMap<object, string>();
  private readonly calls = new Map<string, RegisteringCall | undefined>();
  private readonly replaced = new WeakSet<object>();

  /** Without `call`, the caller vouches that the object is meant to take the name over. False if it has it already. */
  add(object: object, name: string, call: RegisteringCall | undefined): boolean {
    const [holder, known] = [this.byName.get(name), this.names.get(object)];
    if (holder === object) return false;
    if ((known ?? name) !== name) throw duplicate(`This object is already registered as ${quote(known!)}`);
    if (holder) {
      const succession = successionOf(holder, object, this.calls.get(name), call);
      if (!succession) throw duplicate(`Another object is already registered as ${quote(name)}`);
      if (succession === "replacement") this.replaced.add(holder);
    }
    this.replaced.delete(object);
    this.byName.set(name, object);
    this.names.set(object, name);
    this.calls.set(name, call);
    return true;
  }

  nameOf(object: unknown): string | undefined {
    const name = this.names.get(object as object);
    // A run that began on it may go on calling it.
    if (!this.replaced.has(object as object) || currentExecution()?.run.instance === name) return name;
    throw duplicate(
      `This object was registered as ${quote(name!)}, but another of its class has taken that name since`,
    );
  }
}

function successionOf(
  holder: object,
  object: object,
  earlier: RegisteringCall | undefined,
  call: RegisteringCall | undefined,
): Succession | undefined {
  const [before, now] = [workflowsOf(holder), workflowsOf(object)];
  const isRedefined = now.some((one) => before.some((old) => one !== old && one.isSameAs(old)));
  const isSameClass = Object.getPrototypeOf(holder) === Object.getPrototypeOf(object);
  if (!isSameClass && !isRedefined && holder.constructor?.name !== object.constructor?.name) return undefined;
  if (isRedefined && !isSameClass) return "copy";
  if (!call) return "replacement";
  // A function that returns an object literal defines its workflows anew each time too.
  if (isRedefined) return earlier && call.isLaterThan(earlier) ? "copy" : undefined;
  return earlier && call.repeatsFile(earlier) ? "replacement" : undefined;
}

function duplicate(problem: string): PerdureError {
  return new PerdureError(
    "DUPLICATE_NAME",
    `${problem}. A run finds its object by that name, so give each object one name of its own.`,
  );
}
