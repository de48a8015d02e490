// node --import perdure/register app.ts

// With the braces it stays out of the declaration file, where older settings of TypeScript could not resolve it.
import {} from "#globals";
import Module from "node:module";
import { hookBun } from "./bun.js";
import { hookRequire } from "./require-hooks.js";
import * as hooks from "./hooks.js";

// Tells the runtime that it need not look for workflows that were left uncompiled.
Reflect.set(globalThis, Symbol.for("perdure.loader"), true);
if (process.versions.bun) hookBun();
else hookNode();

function hookNode(): void {
  process.setSourceMapsEnabled(true);
  hookRequire();
  // Node 26 warns of `register`. Earlier versions have `registerHooks` too, but its behaviour changed between them.
  if (parseInt(process.versions.node) < 26) Module.register("./hooks.js", import.meta.url);
  else (Module as unknown as { registerHooks(hooks: object): void }).registerHooks({ ...hooks });
}
