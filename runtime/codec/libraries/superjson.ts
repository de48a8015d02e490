// Only what superjson has been taught is used, not its format. So the fields of its classes can hold all that any other
// value can, cycles included, and what can't be stored is refused with its path.
import { invalid } from "../../base/argument-checks.js";
import { singleton } from "../../base/process-singletons.js";
import type { Registration } from "../registration.js";
import type { Fields } from "../format.js";
import { hidesState } from "../hidden-fields.js";

interface Transformer {
  name: string;
  serialize(value: unknown): unknown;
  deserialize(data: unknown): unknown;
}

interface SuperJson {
  classRegistry: {
    getIdentifier(Class: unknown): string | undefined;
    getValue(identifier: string): { prototype: object } | undefined;
    getAllowedProps(Class: unknown): string[] | undefined;
  };
  customTransformerRegistry: {
    findApplicable(value: unknown): Transformer | undefined;
    findByName(name: string): Transformer | undefined;
  };
}

const CLASS = "superjson.class.";
const CUSTOM = "superjson.custom.";

/** The latest comes first. */
const instances = singleton("codec.superjson", (): SuperJson[] => []);

/**
 * Lets the classes and custom transformers that superjson knows, now or later, be stored. Give it the package's default
 * export or a `new SuperJSON()`, in every process that reads or writes them. What perdure can store by itself, it still does.
 */
export function registerSuperjson(superjson: { serialize(value: never): unknown }): void {
  // The default export is the class, whose static methods use an instance of its own.
  const instance = ((superjson as { defaultInstance?: unknown } | undefined)?.defaultInstance ??
    superjson) as Partial<SuperJson> | null;
  if (!instance?.classRegistry?.getIdentifier || !instance.customTransformerRegistry?.findApplicable) {
    const expected = "the default export of superjson 1.13 or later, or a `new SuperJSON()`";
    throw invalid("The argument of registerSuperjson()", expected, superjson);
  }
  if (!instances.includes(instance as SuperJson)) instances.unshift(instance as SuperJson);
}

export function superjsonRegistration(value: object, prototype: object): Registration | undefined {
  for (const { classRegistry, customTransformerRegistry } of instances) {
    const identifier = classRegistry.getIdentifier(value.constructor);
    // superjson would give such an instance back without what it hides.
    if (identifier && !hidesState(prototype)) {
      const allowed = classRegistry.getAllowedProps(value.constructor);
      const pick = (instance: object): object =>
        Object.fromEntries(allowed!.map((key) => [key, (instance as Fields)[key]]));
      return { name: CLASS + identifier, prototype, custom: undefined, fields: allowed && pick };
    }
    const transformer = customTransformerRegistry.findApplicable(value);
    if (transformer) return byTransformer(transformer);
  }
  return undefined;
}

export function isSuperjsonClass(value: object): boolean {
  return instances.some(({ classRegistry }) => classRegistry.getIdentifier(value.constructor) !== undefined);
}

export function isSuperjsonName(name: string): boolean {
  return name.startsWith(CLASS) || name.startsWith(CUSTOM);
}

export function superjsonRegistrationNamed(name: string): Registration | undefined {
  for (const { classRegistry, customTransformerRegistry } of instances) {
    const Class = name.startsWith(CLASS) && classRegistry.getValue(name.slice(CLASS.length));
    if (Class) return { name, prototype: Class.prototype, custom: undefined };
    const transformer = name.startsWith(CUSTOM) && customTransformerRegistry.findByName(name.slice(CUSTOM.length));
    if (transformer) return byTransformer(transformer);
  }
  return undefined;
}

function byTransformer(transformer: Transformer): Registration {
  return {
    name: CUSTOM + transformer.name,
    prototype: Object.prototype,
    custom: { encode: (value) => transformer.serialize(value), decode: (data) => transformer.deserialize(data) },
  };
}
