// node --import perdure/register app.ts

import "#globals";
import Module from "node:module";
import { hookRequire } from "./require-hooks.js";
import * as hooks from "./hooks.js";

// Tells the runtime that it need not look for workflows that were left uncompiled.
Reflect.set(globalThis, Symbol.for("perdure.loader"), true);
process.setSourceMapsEnabled(true);
hookRequire();
// Node 26 warns of `register`. Earlier versions have `registerHooks` too, but its behaviour changed between them.
if (parseInt(process.versions.node) < 26) Module.register("./hooks.js", import.meta.url);
else (Module as unknown as { registerHooks(hooks: object): void }).registerHooks({ ...hooks });
