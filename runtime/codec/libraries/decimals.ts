// Decimals of decimal.js, which Prisma has a copy of, and of its relatives. A decimal has to come back as its own class,
// which holds the precision that the application has set, in a process that may not have met one yet. So unless the class
// is registered, it is stored under the name of a module that exports that very class, and the reader loads that module.
import { join, resolve } from "node:path";
import type { Registration } from "../registration.js";
import type { Fields } from "../format.js";

type DecimalClass = { new (text: string): object; prototype: object };

/** By the name that is stored. A package's CommonJS and ES module builds have a class each. */
const MODULES: Record<string, { specifier: string; esm?: string; through?: string }> = {
  "decimal.js.Decimal": { specifier: "decimal.js", esm: "decimal.mjs" },
  "decimal.js.cjs.Decimal": { specifier: "decimal.js" },
  "prisma.Decimal": { specifier: "@prisma/client-runtime-utils", through: "@prisma/client", esm: "index.mjs" },
  "prisma.cjs.Decimal": { specifier: "@prisma/client-runtime-utils", through: "@prisma/client" },
};

const loaded = new Map<string, { Class: DecimalClass; registration: Registration } | undefined>();

/** The classes that `clone` makes share one prototype, so each instance has its class in a field. */
export function isDecimal(value: object): boolean {
  return Object.hasOwn(value, "constructor") && hasArithmetic(value);
}

export function isDecimalClass(Class: { prototype: object }): boolean {
  // The prototype of a `class` would list no method, and such a constructor is not to be run on trial.
  const listed = Object.keys(Class.prototype).includes("toFixed");
  return listed && hasArithmetic(Class.prototype) && isDecimal(new (Class as DecimalClass)("0"));
}

function hasArithmetic(object: object): boolean {
  return ["plus", "times", "toFixed"].every((name) => typeof (object as Fields)[name] === "function");
}

export function decimalCoding(Class: unknown): Registration["custom"] {
  return {
    // Unlike toString(), it keeps the sign of a zero.
    encode: (decimal) => String(decimal.valueOf()),
    decode: (text) => new (Class as DecimalClass)(text as string),
  };
}

export function decimalRegistration(Class: unknown): Registration | undefined {
  for (const name of Object.keys(MODULES)) {
    const found = load(name);
    if (found && found.Class === Class) return found.registration;
  }
  return undefined;
}

export function decimalRegistrationNamed(name: string): Registration | undefined {
  return load(name)?.registration;
}

/** The package that a process needs in order to read the decimals of that name. */
export function packageOfDecimal(name: string): string | undefined {
  return Object.hasOwn(MODULES, name) ? (MODULES[name]!.through ?? MODULES[name]!.specifier) : undefined;
}

function load(name: string): { Class: DecimalClass; registration: Registration } | undefined {
  if (!Object.hasOwn(MODULES, name) || loaded.has(name)) return loaded.get(name);
  const Class = findClass(MODULES[name]!);
  loaded.set(
    name,
    Class && { Class, registration: { name, prototype: Class.prototype, custom: decimalCoding(Class) } },
  );
  return loaded.get(name);
}

/** Looks from the program's main file, and then from the current folder. */
function findClass({ specifier, esm, through }: (typeof MODULES)[string]): DecimalClass | undefined {
  // Not imported, or a bundler would try to follow it.
  const { createRequire } = process.getBuiltinModule("node:module");
  for (const from of [process.argv[1] ?? "main.js", "main.js"]) {
    try {
      let require = createRequire(resolve(/* turbopackIgnore: true */ from));
      if (through) require = createRequire(require.resolve(`${through}/package.json`));
      const file = require.resolve(specifier);
      return (require(esm ? join(/* turbopackIgnore: true */ file, "..", esm) : file) as { Decimal: DecimalClass })
        .Decimal;
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}
