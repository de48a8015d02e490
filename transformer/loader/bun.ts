// Bun has none of Node's hooks, and strips types itself.
import { readFileSync } from "node:fs";
import { extname } from "node:path";
import { warnOfUncompiled } from "../babel/compile.js";
import { translateInPlace } from "./translate.js";

interface Bun {
  plugin(plugin: { name: string; setup(build: Builder): void }): void;
}

interface Builder {
  onLoad(where: { filter: RegExp }, load: (file: { path: string }) => { contents: string; loader: string }): void;
}

/** A plugin can't hand a file back to Bun, which is quicker with it, so packages are not asked for. */
const OWN_MODULE = /^(?!.*[\\/]node_modules[\\/]).*\.(?:[cm]?[jt]s|[jt]sx)$/;

/** How Bun's bundler marks what it has made for Bun. */
const BUNDLE = /^(?:#!.*\n)?\/\/ @bun\b/;
const HAS_WORKFLOW = /(?:\)|=>)\s*\{\s*["']use workflow["']/;

const isWatching = process.execArgv.some((option) => option === "--watch" || option === "--hot");

export function hookBun(): void {
  (Reflect.get(globalThis, "Bun") as Bun).plugin({
    name: "perdure",
    setup(build) {
      build.onLoad({ filter: OWN_MODULE }, ({ path }) => {
        if (isWatching) watch(path);
        const text = readFileSync(path, "utf8");
        if (BUNDLE.test(text) && HAS_WORKFLOW.test(text)) warnOfUncompiled(bundledWithoutPlugin(path));
        return {
          contents: translateInPlace(text, path),
          loader: extname(path).replace(/^\.[cm]?/, ""),
        };
      });
    },
  });
}

function bundledWithoutPlugin(path: string): string {
  return (
    `${path} was bundled without perdure's plugin. Its workflows and steps are stored under the names that the bundler ` +
    "gave them, and runs are not recovered once a build gives others. Build with Bun.build() and perdure/esbuild."
  );
}

/** Bun watches only the files that it has read itself. */
function watch(path: string): void {
  import(`${path}?watched`, { with: { type: "text" } }).catch(() => {});
}
