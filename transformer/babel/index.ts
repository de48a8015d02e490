import type { ConfigAPI, PluginObj, types } from "@babel/core";
import { mayNeedCompiling } from "../rules/needs-compiling.js";
import { type RawSourceMap, withAbsoluteSources } from "./source-map.js";
import { transformProgram } from "./transform.js";

/** The Babel plugin: `"plugins": ["perdure/babel"]`. */
export default function perdure(babel: object): object {
  const api = babel as ConfigAPI & { types: typeof types };
  api.assertVersion("^7.22.0 || ^8.0.0-0");
  return {
    name: "perdure",
    visitor: {},
    // Before any visitor, so that the order of plugins can't matter: another might lower `async` first.
    pre(file) {
      if (file.code && !mayNeedCompiling(file.code)) return;
      const { program } = file.ast;
      const filename = file.opts.filename ?? "unknown";
      const map = (file.inputMap as { sourcemap?: RawSourceMap } | null)?.sourcemap;
      const inputMap = map && withAbsoluteSources(map, filename);
      const format = program.sourceType === "script" ? "commonjs" : undefined;
      const edited = transformProgram(api.types, program, { filename, inputMap, format });
      if (!edited) return;
      Object.assign(program, edited);
      file.scope.crawl();
    },
  } satisfies PluginObj;
}
