import { resolve } from "node:path";
import type { Rule, SourceCode } from "eslint";
import { mayHaveDirective } from "../../rules/directives.js";
import { Operations } from "./operations.js";
import { outline } from "../project/outline.js";
import { Project } from "../project/project.js";
import { SourceFile } from "../project/source-file.js";
import { Reach } from "./reached-helpers.js";
import { Routes } from "./call-routes.js";
import { Values } from "./expression-values.js";

/** What the rules know of the file being linted, and of the code that its workflows reach. */
export interface Analysis {
  sourceCode: SourceCode;
  /** What the paths in messages start from. */
  cwd: string;
  file: SourceFile;
  values: Values;
  operations: Operations;
  reach: Reach;
  routes: Routes;
}

/** Nothing, at next to no cost, for a file that has no workflow or step and sets no step's option. */
export function analyse({ sourceCode, filename, cwd }: Rule.RuleContext): Analysis | undefined {
  const { text } = sourceCode;
  const mayMakeStep = /["']perdure["']/.test(text) && /\b(step|transaction)\b/.test(text);
  if (!mayHaveDirective(text) && !mayMakeStep && !/\.maxRetries\s*=/.test(text)) return undefined;
  const file = new SourceFile(resolve(cwd, filename), text, outline(sourceCode));
  const values = new Values(new Project(file));
  const reach = new Reach(file, values);
  return { sourceCode, cwd, file, values, operations: new Operations(values), reach, routes: new Routes(reach, file) };
}
