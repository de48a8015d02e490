// A loader for webpack and for Turbopack, which takes no plugins.
import type { LoaderContext } from "webpack";
import { compile } from "../babel/compile.js";

export default function perdureLoader(this: LoaderContext<object>, source: string, inputMap?: string): void {
  const filename = this.resourcePath;
  const compiled = compile(source, { filename, warn: (message) => this.emitWarning(new Error(message)) });
  if (!compiled) return this.callback(null, source, inputMap);
  this.callback(null, compiled.code, compiled.map && { ...compiled.map, file: filename, sources: [filename] });
}
