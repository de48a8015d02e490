import { existsSync } from "node:fs";
import { basename, dirname, join, parse, relative, resolve, sep } from "node:path";

/** `Orders.checkout`; the member alone where its class or object has no name. */
export function memberName(owner: string | undefined, member: string): string {
  return owner === undefined ? member : `${owner}.${member}`;
}

/** The name of an anonymous default export: its file's, without the extension. */
export function defaultExportName(file: string): string {
  return parse(file).name;
}

/** A step that nothing names is called after the function around it. */
export function anonymousStepName(enclosing: string | undefined): string {
  return memberName(enclosing, "step");
}

/** Whether tsc made this name up for an anonymous default export. */
export function isGeneratedDefaultName(name: string): boolean {
  return /^default_\d+$/.test(name);
}

/** The path from the nearest package.json, with forward slashes, so that it is the same on every machine. */
export function packagePath(file: string): string {
  const absolute = resolve(file);
  for (let folder = dirname(absolute); ; folder = dirname(folder)) {
    if (existsSync(join(folder, "package.json"))) return relative(folder, absolute).split(sep).join("/");
    if (folder === dirname(folder)) return basename(absolute);
  }
}
