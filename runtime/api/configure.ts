import { checkName, describe, invalid, quote } from "../base/argument-checks.js";
import { processBound } from "../engine/operations/refused-calls.js";
import { PerdureError } from "../base/errors.js";
import {
  checkStepOptions,
  checkWorkflowOptions,
  type StepOptions,
  type WorkflowOptions,
} from "../config/step-and-workflow-options.js";
import { RegisteringCall } from "../base/repeated-registration.js";
import { boundTo, recordBinds } from "../process/workflows/bound-workflows.js";
import { type AnyFunction, type Definition, definitions } from "../process/workflows/definition.js";
import { registry } from "../process/workflows/registry.js";
import { currentStack } from "../process/workflows/uncompiled/detect-toolchain.js";
import type { Target } from "../worker/run-starter.js";

export function attach<F extends AnyFunction>(definition: Definition, fn: F, owner?: object): F {
  if (definition.fn === fn) return fn;
  definition.fn = fn;
  definition.owner = owner;
  definitions.set(fn, definition);
  if (definition.site.kind === "step") return fn;
  recordBinds(fn);
  registry.add(definition);
  return fn;
}

export function definitionOf(fn: unknown, call: string): Definition {
  if (typeof fn !== "function") throw invalid(`The first argument of ${call}()`, "a function with a directive", fn);
  const definition = definitions.get(fn);
  if (definition) return definition;
  throw new PerdureError("NOT_COMPILED", `${call}() was given ${whyUnknown(fn as AnyFunction)}`);
}

function whyUnknown(fn: AnyFunction): string {
  const subject = fn.name ? `the function ${quote(fn.name)}` : "a function";
  if (boundTo(fn))
    return `${subject}. Give it the workflow itself, as in service.method, and any arguments apart from that.`;
  const { remedy } = currentStack();
  if (/["']use (?:workflow|step)["']/.test(Function.prototype.toString.call(fn)))
    return `${subject}, which perdure has not compiled. ${remedy}`;
  return (
    `${subject}, which perdure has not compiled. It must have "use workflow" or "use step" as its first statement, and ` +
    `not be wrapped in another function. If that is so, its file was left out. ${remedy}`
  );
}

/**
 * Sets a workflow's or a step's options. Call it next to the function, as its module loads. A later call adds to an
 * earlier one.
 */
export function configure<Fn extends (...args: never[]) => Promise<unknown>>(
  fn: Fn,
  options: WorkflowOptions<Parameters<Fn>> | StepOptions<Parameters<Fn>>,
): Fn {
  const definition = definitionOf(fn, "configure");
  const { kind, name } = definition.site;
  const check = kind === "workflow" ? checkWorkflowOptions : checkStepOptions;
  definition.settings = { ...definition.settings, ...check(options, `the options of ${kind} ${name}`) };
  if (kind === "workflow") registry.add(definition);
  return fn;
}

/** Names an object whose methods are workflows, so that their runs find their `this` again in any process. */
export function registerInstance<T extends object>(object: T, name: string): T {
  if (Object(object) !== object) throw invalid("The first argument of registerInstance()", "an object", object);
  registry.addInstance(
    object,
    checkName(name, "The name given to registerInstance()"),
    new RegisteringCall(registerInstance),
  );
  return object;
}

/** What a call of a workflow function with this `this` runs. */
export function targetOf(definition: Definition, self: unknown): Target {
  const { name, site, owner } = definition;
  const conflict = registry.loaded.conflicts.get(name);
  if (conflict) throw conflict;
  const own = site.method === undefined || (site.method === "static" && (self === owner || self === undefined));
  const instance = own ? null : registry.nameOf(self);
  if (instance !== undefined) return { workflow: name, definition, instance };
  throw processBound(
    new PerdureError(
      "INVALID_ARGUMENT",
      Object(self) === self
        ? `Workflow ${name} was called on an object that a recovery could not find again. Call registerInstance(object, "a name") first.`
        : `Workflow ${name} is a method, and its \`this\` is ${describe(self)}. Call it on a registered object, or give start() the option \`instance\`.`,
    ),
  );
}

export function workflowName(workflow: unknown): string {
  return typeof workflow === "string" ? workflow : definitionOf(boundTo(workflow)?.fn ?? workflow, "start").name;
}

/** What `start` and its like run: a workflow function or its name, and for a method the object or its name. */
export function resolveTarget(workflow: unknown, instance: unknown, call: string): Target {
  const bound = boundTo(workflow);
  if (bound?.args === 0) {
    const isMethod = definitionOf(bound.fn, call).site.method !== undefined;
    return resolveTarget(bound.fn, instance ?? (isMethod ? (bound.self ?? undefined) : undefined), call);
  }
  const named = typeof workflow === "string" ? checkName(workflow, `The workflow's name in ${call}()`) : undefined;
  const conflict = registry.loaded.conflicts.get(named!);
  if (conflict) throw conflict;
  const definition = named === undefined ? definitionOf(workflow, call) : registry.loaded.workflows.get(named);
  if (definition?.site.kind === "step") {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `${call}() needs a workflow, but ${definition.name} is a step. Call it from a function with "use workflow".`,
    );
  }
  if (definition && instance !== undefined && definition.site.method === undefined) {
    const message = `Workflow ${definition.name} is not a method. Leave out the option \`instance\`.`;
    // A process that has not loaded the workflow can't tell.
    throw processBound(new PerdureError("INVALID_ARGUMENT", message));
  }
  if (definition && typeof instance !== "string") return targetOf(definition, instance ?? soleInstance(definition));
  const name = instance === undefined ? null : instanceName(instance, `instance in the options of ${call}()`);
  // Without the object, the run is left to a worker that has it.
  const here = definition && registry.instances.has(name!) ? definition : undefined;
  return { workflow: named ?? definition!.name, definition: here, instance: name };
}

function instanceName(instance: unknown, what: string): string {
  const name = registry.nameOf(instance) ?? instance;
  if (Object(name) === name)
    throw processBound(invalid(what, "an object given to registerInstance(), or its name", name));
  return checkName(name, what);
}

/** `start(orders.checkout)` has lost its `this`; if only one registered object has that method, it is that one. */
function soleInstance(definition: Definition): object | undefined {
  const { site } = definition;
  if (site.method !== "instance") return undefined;
  const key = site.name.slice(site.name.lastIndexOf(".") + 1);
  const holders = [...registry.instances.values()].filter((object) =>
    definitions.get(Reflect.get(object, key) as object)?.isSameAs(definition),
  );
  return holders.length === 1 ? holders[0] : undefined;
}
