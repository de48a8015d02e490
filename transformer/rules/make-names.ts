import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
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
  const folder = packageFolder(file);
  return folder === undefined ? basename(file) : relative(folder, resolve(file)).split(sep).join("/");
}

/** Tells a workflow from all others of its name, wherever its lines move. `namesakes` come before it in its file. */
export function originOf(file: string, namesakes = 0): string {
  const parts = [packageLabel(packageFolder(file) ?? dirname(resolve(file))), packagePath(file), namesakes];
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 12);
}

function packageFolder(file: string): string | undefined {
  for (let folder = dirname(resolve(file)); ; folder = dirname(folder)) {
    if (existsSync(join(folder, "package.json"))) return folder;
    if (folder === dirname(folder)) return undefined;
  }
}

/** Its name and version, so that a build is the same on every machine. A package with no name has only its place. */
function packageLabel(folder: string): string {
  try {
    const text = readFileSync(join(folder, "package.json"), "utf8").replace(/^\ufeff/, "");
    const { name, version } = JSON.parse(text) as { name?: string; version?: string };
    return name ? `${name}@${version}` : folder;
  } catch {
    return folder;
  }
}
