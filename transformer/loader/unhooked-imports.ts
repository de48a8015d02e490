// On Node 20, what a required ES module imports is loaded past every hook.

import { existsSync, readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { warnOfUncompiled } from "../babel/compile.js";
import { mayHaveDirective } from "../rules/directives.js";
import { translateJavaScript } from "./translate.js";

const ownFiles = fileURLToPath(new URL("../../", import.meta.url));
const relativeImport = /\b(?:from|import)\s*["'](\.\.?\/[^"'\n]+\.m?js)["']/g;
const seen = new Set<string>();

/** Warns of each file that this module reaches by relative imports and that is about to run uncompiled. */
export function warnOfUnhookedImports(source: string, filename: string): void {
  if (!process.versions.node.startsWith("20.") || filename.startsWith(ownFiles)) return;
  for (const [, specifier] of source.matchAll(relativeImport)) {
    const file = resolve(dirname(filename), specifier!);
    if (seen.has(file) || !existsSync(file)) continue;
    seen.add(file);
    const text = readFileSync(file, "utf8");
    if (translateJavaScript(text, file, "module") !== text) {
      const loss = mayHaveDirective(text)
        ? `The directives of ${file} are ignored, so its functions are not durable`
        : `${file} is not compiled, so a step in it may see a variable that changed after its call`;
      warnOfUncompiled(
        `${loss}: on Node 20, perdure/register ` +
          "can't see what a required ES module imports. Load that module with import, or use a later Node.",
      );
    }
    warnOfUnhookedImports(text, file);
  }
}
