// Bun has none of Node's hooks, and strips types itself.
import { readFileSync } from "node:fs";
import { extname } from "node:path";
import { translateInPlace } from "./translate.js";

interface Bun {
  plugin(plugin: { name: string; setup(build: Builder): void }): void;
}

interface Builder {
  onLoad(where: { filter: RegExp }, load: (file: { path: string }) => { contents: string; loader: string }): void;
}

/** A plugin can't hand a file back to Bun, which is quicker with it, so packages are not asked for. */
const OWN_MODULE = /^(?!.*[\\/]node_modules[\\/]).*\.(?:[cm]?[jt]s|[jt]sx)$/;

const isWatching = process.execArgv.some((option) => option === "--watch" || option === "--hot");

export function hookBun(): void {
  (Reflect.get(globalThis, "Bun") as Bun).plugin({
    name: "perdure",
    setup(build) {
      build.onLoad({ filter: OWN_MODULE }, ({ path }) => {
        if (isWatching) watch(path);
        return {
          contents: translateInPlace(readFileSync(path, "utf8"), path),
          loader: extname(path).replace(/^\.[cm]?/, ""),
        };
      });
    },
  });
}

/** Bun watches only the files that it has read itself. */
function watch(path: string): void {
  import(`${path}?watched`, { with: { type: "text" } }).catch(() => {});
}
