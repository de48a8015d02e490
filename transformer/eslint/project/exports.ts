import type { Reference } from "../../rules/checks/nondeterministic-apis.js";
import type { Scopes } from "../../rules/analysis/scopes.js";
import { type Syntax, keyOf, namesBoundBy } from "../../rules/outline-types.js";
import type { Node, Outline } from "./outline.js";

export interface Exports {
  /** A node of this file, or what it passes on from another module. */
  named: Map<string, Syntax | Reference>;
  /** The specifiers of `export * from`. */
  stars: string[];
  /** What `module.exports` is set to, unless that is an object literal, whose members are named exports. */
  whole?: Syntax;
}

export function exportsOf(file: Outline, scopes: Scopes): Exports {
  const exports: Exports = { named: new Map(), stars: [] };
  for (const statement of file.children) {
    const [first] = statement.children;
    if (statement.source.type === "TSExportAssignment") addWhole(first!, exports, scopes);
    else if (statement.kind === "exportDefault") exports.named.set("default", first!);
    else if (statement.source.type.startsWith("Export")) addNamed(statement, exports);
    else if (statement.kind === "statement") addAssigned(first!, exports, scopes);
  }
  return exports;
}

/** The outline leaves out the names of exports and their modules, so these are read from the parser's nodes. */
function addNamed({ source, children }: Outline, { named, stars }: Exports): void {
  const module: string | undefined = source.source?.value;
  const nameOf = (node: Node): string => node.name ?? node.value;
  if (source.type === "ExportAllDeclaration") {
    if (source.exported) named.set(nameOf(source.exported), { module, path: [] });
    else stars.push(module!);
  } else if (source.declaration) {
    const declared = children[0]!;
    const parts = declared.kind === "declaration" ? declared.children.flatMap(namesBoundBy) : [declared];
    for (const part of parts) named.set(part.text!, part);
  } else {
    for (const { local, exported } of source.specifiers as Node[]) {
      const path = local ? [nameOf(local)] : [];
      const value = module === undefined ? children.find(({ text }) => text === path[0]) : { module, path };
      if (value) named.set(nameOf(exported), value);
    }
  }
}

function addAssigned(expression: Syntax, exports: Exports, scopes: Scopes): void {
  if (expression.kind !== "assign") return;
  const target = expression.children[0]!;
  let value = expression.children[1]!;
  addAssigned(value, exports, scopes);
  while (value.kind === "assign") value = value.children[1]!;
  if (target.kind !== "member") return;
  const key = keyOf(target);
  if (scopes.isExports(target)) addWhole(value, exports, scopes);
  else if (key !== undefined && scopes.isExports(target.children[0]!)) exports.named.set(key, value);
}

function addWhole(value: Syntax, exports: Exports, scopes: Scopes): void {
  if (value.kind !== "object") return void (exports.whole = value);
  for (const member of value.children) {
    if (member.kind === "spread") {
      const spread = scopes.resolve(member.children[0]!);
      if (spread?.module !== undefined && spread.path.length === 0) exports.stars.push(spread.module);
    } else if (keyOf(member) !== undefined) {
      exports.named.set(keyOf(member)!, member.children[1]!);
    }
  }
}
