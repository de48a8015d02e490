import { readFileSync } from "node:fs";
import Module from "node:module";
import { resolveSource } from "./resolve.js";
import { translateJavaScript, translateTypeScript } from "./translate.js";
import { isUnderTsx } from "./tsx.js";
import { warnOfUnhookedImports } from "./unhooked-imports.js";

interface CommonJsModule {
  filename?: string | null;
  _compile(source: string, filename: string, format?: string): unknown;
}

/** Undocumented, but the only hooks for `require` that Node 20 has, and the ones that every such tool relies on. */
interface Internals {
  prototype: CommonJsModule;
  _extensions: Record<string, (module: CommonJsModule, filename: string) => void>;
  _resolveFilename(specifier: string, parent: CommonJsModule | undefined, ...rest: unknown[]): string;
}

export function hookRequire(): void {
  const internals = Module as unknown as Internals;
  const { _resolveFilename: resolveFilename } = internals;
  const { _compile: compile } = internals.prototype;

  internals._resolveFilename = function (specifier, parent, ...rest) {
    const source = parent?.filename && !Module.isBuiltin(specifier) && resolveSource(specifier, parent.filename);
    return resolveFilename.call(this, source || specifier, parent, ...rest);
  };
  internals.prototype._compile = function (source, filename, format) {
    if (format === "module") warnOfUnhookedImports(source, filename);
    const code = translateJavaScript(source, filename, format === "module" ? "module" : "commonjs");
    return compile.call(this, code, filename, format);
  };
  for (const extension of [".ts", ".tsx", ".cts", ".mts", ".jsx"]) {
    const earlier = internals._extensions[extension];
    internals._extensions[extension] = (module, filename) => {
      // `tsx watch` learns of a file by being asked for it.
      if (isUnderTsx) earlier?.(Object.create(module, { _compile: { value() {} } }) as CommonJsModule, filename);
      const { code } = translateTypeScript(readFileSync(filename, "utf8"), filename, "commonjs");
      compile.call(module, code, filename, "commonjs");
    };
  }
}
