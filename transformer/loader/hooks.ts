// The hooks for `import`. Before Node 26 they run on a thread of their own, and `next` gives promises.

import { readFileSync } from "node:fs";
import type { LoadFnOutput, LoadHook, ResolveHook } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { needsStripping, resolveSource } from "./resolve.js";
import { isUnderTsx } from "./tsx.js";
import { translateJavaScript, translateTypeScript } from "./translate.js";

export const resolve: ResolveHook = (specifier, context, next) => {
  const { parentURL } = context;
  if (isRequire(context) || !parentURL?.startsWith("file:") || /^(?!file:)[a-z]+:/.test(specifier))
    return next(specifier, context);
  const url = /^(?:\.\.?(?:\/|$)|\/|file:)/.test(specifier) ? new URL(specifier, parentURL) : undefined;
  const source = resolveSource(url ? fileURLToPath(url) : specifier, fileURLToPath(parentURL));
  return next(source ? pathToFileURL(source).href + (url ? url.search + url.hash : "") : specifier, context);
};

export const load: LoadHook = (url, context, next) => {
  if (!url.startsWith("file:")) return next(url, context);
  const filename = fileURLToPath(url);
  if (isRequire(context)) return andThen(next(url, context), (loaded) => withFormat(loaded, filename));
  if (!needsStripping(filename)) return andThen(next(url, context), (loaded) => compiled(loaded, filename));
  const { code, format } = translateTypeScript(readFileSync(filename, "utf8"), filename);
  const own = { format, source: format === "module" ? code : throughRequire(code), shortCircuit: true };
  // `tsx watch` learns of a file by being asked for it.
  return isUnderTsx ? andThen(next(url, context), () => own) : own;
};

function andThen(
  loaded: LoadFnOutput | Promise<LoadFnOutput>,
  change: (loaded: LoadFnOutput) => LoadFnOutput,
): LoadFnOutput | Promise<LoadFnOutput> {
  return "then" in loaded ? loaded.then(change) : change(loaded);
}

/** Deno names no format, and once there is a hook it would run JSON as a script. */
function withFormat(loaded: LoadFnOutput, filename: string): LoadFnOutput {
  return !loaded.format && filename.endsWith(".json") ? { ...loaded, format: "json" } : loaded;
}

/** Hooks on the main thread are told of `require` too, which has its own. */
function isRequire({ conditions }: { conditions?: Iterable<string> }): boolean {
  return [...(conditions ?? [])].includes("require");
}

function compiled(loaded: LoadFnOutput, filename: string): LoadFnOutput {
  // CommonJS goes on to the hooks for `require`.
  const isModule = loaded.format ? loaded.format === "module" : /\.m?js$/.test(filename);
  if (!isModule || !loaded.source) return loaded;
  const source = typeof loaded.source === "string" ? loaded.source : new TextDecoder().decode(loaded.source);
  return { ...loaded, source: translateJavaScript(source, filename, "module") };
}

/**
 * CommonJS that a hook supplies gets a lesser `require`, which can't load an ES module. So the module loads itself
 * the ordinary way, and its code is only here for Node to find the names of its exports in.
 */
function throughRequire(code: string): string {
  return `return module.load(__filename);${code.replace(/^#!.*/, "").replace(/\/\/# sourceMappingURL=.*\s*$/, "")}`;
}
