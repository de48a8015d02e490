import { PerdureError } from "../../base/errors.js";
import { workflowsOf } from "../../process/workflows/definition.js";
import { registry } from "../../process/workflows/registry.js";

/** Nest's record of a provider or a controller. */
interface Wrapper {
  token: unknown;
  instance: unknown;
  isAlias: boolean;
  isTransient: boolean;
  isDependencyTreeStatic(): boolean;
}

/** Nest's `ModulesContainer`. */
export type Modules = Map<string, { providers: Map<unknown, Wrapper>; controllers: Map<unknown, Wrapper> }>;

function wrappersIn(modules: Modules): Wrapper[] {
  return [...modules.values()]
    .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
    .filter(({ instance, isAlias }) => !isAlias && typeof instance === "object" && instance !== null);
}

/** Names each provider that has a workflow method after its token, unless the application has named it. */
export function registerProviders(modules: Modules): void {
  const named = new Map<string, object>();
  for (const wrapper of wrappersIn(modules)) {
    const instance = wrapper.instance as object;
    const workflow = workflowsOf(instance).find(({ site }) => site.method === "instance");
    if (!workflow) continue;
    const name = nameOf(wrapper.token);
    if (wrapper.isTransient || !wrapper.isDependencyTreeStatic()) {
      throw new PerdureError(
        "INVALID_ARGUMENT",
        `${name} has the workflow ${workflow.name}, but is transient, or request-scoped by itself or through what it injects. ` +
          "A run outlives its request, so move the workflow to a provider of the default scope.",
      );
    }
    if ((named.get(name) ?? instance) !== instance && registry.nameOf(instance) === undefined) {
      throw new PerdureError(
        "DUPLICATE_NAME",
        `There are two providers ${name}, and a run of ${workflow.name} could not tell which is its own. Provide it in ` +
          "one module and export it from there, or name each with registerInstance() in its constructor.",
      );
    }
    if (registry.nameOf(instance) !== undefined) continue;
    named.set(name, instance);
    registry.addInstance(instance, name);
  }
}

function nameOf(token: unknown): string {
  if (typeof token === "function") return token.name;
  return typeof token === "symbol" ? (token.description ?? "") : String(token);
}

/**
 * Nest destroys a global module last, when the others have closed their pools and clients. A step that was still using
 * one would fail, and that would be its recorded outcome. So every provider's hook waits for `stop` first.
 */
export function stopBeforeProviders(modules: Modules, stop: () => Promise<void>): void {
  const instances = new Set(wrappersIn(modules).map(({ instance }) => instance as object));
  for (const instance of instances) {
    // Not a plain read, to which a client that is a proxy would answer with a function.
    const hook: unknown = "onModuleDestroy" in instance && instance.onModuleDestroy;
    if (typeof hook !== "function") continue;
    Reflect.defineProperty(instance, "onModuleDestroy", {
      configurable: true,
      writable: true,
      async value(this: unknown, ...args: unknown[]): Promise<unknown> {
        await stop();
        return Reflect.apply(hook, this, args) as unknown;
      },
    });
  }
}
