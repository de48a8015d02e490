import { readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../../compiler/project.js";

/** What a section of docs/frameworks.md says to write: each block that begins with a file's name, and the commands. */
export function manual(heading: string) {
  const sections = readFileSync(join(root, "docs/frameworks.md"), "utf8").split(/^## /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`));
  if (!section) throw new Error(`docs/frameworks.md has no section "${heading}".`);
  const named = [...section.matchAll(/^```(?!sh)\w+\n(?:\/\/|#) (\S+)\n(.*?)^```$/gms)];
  const shell = [...section.matchAll(/^```sh\n(.*?)\n```$/gms)];
  return {
    files: Object.fromEntries(named.map(([, name, code]) => [name, code])),
    commands: shell.flatMap(([, lines]) => lines.split("\n")).map((line) => line.replace(/\s+#.*/, "")),
  };
}
