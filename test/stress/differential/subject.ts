// Loads the package under test, and the libraries that programs use.
import "./machine.js";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type * as Perdure from "../../../runtime/index.js";
import type { openKit } from "../../../runtime/testing/kit.js";

const require = createRequire(import.meta.url);

export type Subject = Awaited<ReturnType<typeof loadSubject>>;

/** `folder` has the package's `dist`. */
export async function loadSubject(folder: string) {
  const load = (path: string) => import(pathToFileURL(join(folder, "dist", path)).href);
  const earlyUuid = require("uuid");
  for (const file of Object.keys(require.cache)) if (/node_modules.uuid/.test(file)) delete require.cache[file];
  const compiled = await load("runtime/compiled.js");
  const perdure: typeof Perdure = await load("runtime/index.js");
  return {
    folder,
    perdure,
    modules: {
      // A release from before `shield` has no way to say it.
      perdure: { shield: (work: () => unknown) => work(), ...perdure },
      "perdure/compiled": { ...compiled },
    },
    earlyUuid,
    libraries: {
      dayjs: { default: require("dayjs") },
      lodash: { default: require("lodash") },
      ...Object.fromEntries(["luxon", "uuid", "node:crypto", "node:fs"].map((name) => [name, require(name)])),
    } as Record<string, unknown>,
    require,
    openKit: (await load("runtime/testing/kit.js")).openKit as typeof openKit,
    // The two came in one release.
    hasStrict: "shield" in perdure,
    bundlerPlugin: (await load("transformer/bundlers/vite.js")).default(),
    transformer: (await load("transformer/typescript/index.js")).default,
  };
}
