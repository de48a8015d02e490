import type { TransformPluginContext } from "rollup";
import { type UnpluginInstance, createUnplugin } from "unplugin";
import { compile } from "../babel/compile.js";
import type { RawSourceMap } from "../babel/source-map.js";
import { CompileError, describeProblem } from "../rules/diagnostics.js";
import { mayNeedCompiling } from "../rules/needs-compiling.js";

const script = /\.[cm]?[jt]sx?(?:\?.*)?$/;
/** Declaration files, virtual modules, and Vite's imports of a file as text or as an address. */
const notCode = [/\.d\.[cm]?ts$/, /^\0/, /[?&](?:raw|url)\b/];

export const plugin: UnpluginInstance<undefined, false> = createUnplugin((_options, { framework }) => ({
  name: "perdure",
  // Before types are stripped, so that lines are the user's and `async` is still there.
  enforce: "pre",
  transform: {
    filter: { id: { include: script, exclude: notCode } },
    handler(source, id) {
      if (!mayNeedCompiling(source)) return undefined;
      const filename = id.replace(/\?.*/, "");
      const inputMap = framework === "rollup" ? mapFromRollup(this as never, filename) : undefined;
      try {
        return compile(source, { filename, inputMap, chainMaps: framework === "esbuild" });
      } catch (error) {
        if (framework !== "esbuild" || !(error instanceof CompileError)) throw error;
        // esbuild would locate a thrown error in the plugin.
        for (const diagnostic of error.diagnostics) {
          this.error({ message: describeProblem(diagnostic), loc: { ...diagnostic, column: diagnostic.column - 1 } });
        }
        return undefined;
      }
    },
  },
}));

/** @rollup/plugin-typescript compiles a file as it loads it, before any other plugin sees it. */
function mapFromRollup(context: TransformPluginContext, filename: string): RawSourceMap | undefined {
  if (!/\.[cm]?tsx?$/.test(filename)) return undefined;
  const { version, names, mappings, sources } = context.getCombinedSourcemap();
  return { version, names, mappings, sources: sources.map(() => filename) };
}
