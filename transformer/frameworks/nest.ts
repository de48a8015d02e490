// Nest's CLI looks for "perdure/nest/plugin" when nest-cli.json names "perdure/nest".
import type TS from "typescript";
import perdure from "../typescript/index.js";

/** The plugin for Nest's CLI: `"compilerOptions": { "plugins": ["perdure/nest"] }`. */
export function before(_options?: unknown, program?: TS.Program): TS.TransformerFactory<TS.SourceFile> {
  return perdure(program);
}
