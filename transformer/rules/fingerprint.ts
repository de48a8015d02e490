import { createHash } from "node:crypto";
import { posix } from "node:path";
import type { Reference } from "./checks/nondeterministic-apis.js";
import type { Scopes } from "./analysis/scopes.js";
import { type Syntax, keyOf, withoutIndirection } from "./outline-types.js";

/**
 * A hash of a node's children that comments, formatting and types don't change. Fingerprints are stored with runs:
 * whatever changes one here, or in an adapter's outline, makes every deployed workflow look edited.
 */
export function fingerprint(node: Syntax, scopes: Scopes): string {
  const outline = JSON.stringify(outlineOfChildren(node, scopes));
  return createHash("sha256").update(outline).digest("hex").slice(0, 16);
}

function outlineOfChildren(node: Syntax, scopes: Scopes): unknown[] {
  return node.children.filter((child) => !isDirective(child)).map((child) => outlineOf(child, scopes));
}

function outlineOf(written: Syntax, scopes: Scopes): unknown {
  const node = withoutIndirection(written);
  const variable = variableOf(node, scopes);
  if (variable !== undefined) return variable;
  const traits = (["async", "generator", "arrow", "static"] as const).filter((trait) => node[trait]);
  return [[node.kind, ...traits].join(" "), node.text ?? "", ...outlineOfChildren(node, scopes)];
}

function isDirective(node: Syntax): boolean {
  return node.kind === "statement" && node.children[0]!.kind === "string";
}

/** One spelling for a variable and for what tsc makes of it: `charge`, `steps_1.charge`, `exports.charge`. */
function variableOf(node: Syntax, scopes: Scopes): string | undefined {
  if (node.kind === "name") {
    const imported = directImport(node, scopes);
    // Inside a decorated class, tsc calls it `Orders_1`.
    return imported ? importName(imported) : node.text!.replace(/^(\p{Lu}.*)_1$/u, "$1");
  }
  const key = node.kind === "member" ? keyOf(node) : undefined;
  if (key === undefined) return undefined;
  const object = node.children[0]!;
  if (scopes.isExports(object)) return key;
  const imported = directImport(object, scopes);
  return imported?.path.length === 0 ? importName({ module: imported.module, path: [key] }) : undefined;
}

function directImport(node: Syntax, scopes: Scopes): Reference | undefined {
  const binding = node.kind === "name" ? scopes.bindingOf(node) : undefined;
  if (binding?.value?.kind !== "call") return binding?.imported;
  const reference = scopes.resolve(node);
  return reference?.module !== undefined && reference.path.length === 0 ? reference : undefined;
}

function importName({ module, path: [name = "*"] }: Reference): string {
  return name === "*" || name === "default" ? `${name} ${posix.parse(module!).name}` : name;
}
