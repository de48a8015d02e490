// A type annotation that names a class says which methods a field or a parameter has. Reading it needs no type checker.

import type { Reference } from "../../rules/checks/nondeterministic-apis.js";
import type { Syntax } from "../../rules/outline-types.js";
import type { Node } from "./outline.js";
import { fileOf, sourceOf } from "./source-file.js";

/** The `T` of a variable or field that is declared as `T`, `T<…>` or `T | undefined`. */
export function annotatedName(declared: Syntax): string | undefined {
  const type: Node | undefined = sourceOf(declared).typeAnnotation?.typeAnnotation;
  const choices: (Node | undefined)[] = type?.type === "TSUnionType" ? type.types : [type];
  const [only, other] = choices.filter((choice) => !/^TS(Undefined|Null)Keyword$/.test(choice?.type ?? ""));
  return only?.type === "TSTypeReference" && !other ? only.typeName.name : undefined;
}

/** What a name was imported as. Unlike the outline, this includes `import type`. */
export function importOf(name: string, at: Syntax): Reference | undefined {
  for (const statement of fileOf(at).root.source.body as Node[]) {
    if (statement.type !== "ImportDeclaration") continue;
    const specifier = (statement.specifiers as Node[]).find(({ local }) => local.name === name);
    if (specifier) return { module: statement.source.value, path: [specifier.imported?.name ?? "default"] };
  }
  return undefined;
}
