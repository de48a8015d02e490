import { stepExports } from "./checks/nondeterministic-apis.js";
import { mayHaveDirective } from "./directives.js";

const loadsPerdure = /(?:(?:\}|\bas\s+[^\s"']+)\s*from|(?:require|import)\s*\()\s*["']perdure["']/;
const namesStepExport = new RegExp(`\\b(?:${stepExports.join("|")})\\b`);

/** A scan that spares nearly every file a parse: those with no directive that don't use steps through "perdure". */
export function mayNeedCompiling(source: string): boolean {
  return (
    mayHaveDirective(source) ||
    (source.includes("perdure") && loadsPerdure.test(source) && namesStepExport.test(source))
  );
}
