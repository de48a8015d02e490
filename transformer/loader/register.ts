// node --import perdure/register app.ts

import "#globals";
import Module from "node:module";
import { hookRequire } from "./require-hooks.js";
import * as hooks from "./hooks.js";

process.setSourceMapsEnabled(true);
hookRequire();
// Node 26 warns of `register`. Earlier versions have `registerHooks` too, but its behaviour changed between them.
if (parseInt(process.versions.node) < 26) Module.register("./hooks.js", import.meta.url);
else (Module as unknown as { registerHooks(hooks: object): void }).registerHooks({ ...hooks });
