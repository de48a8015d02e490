// The outline of a file that the rules read. Each parser's adapter makes the same outline of the same program:
// without types, comments or parentheses, and with one shape for things that parsers model differently.

export type SyntaxKind =
  | "file"
  | "block"
  /** A TypeScript namespace. `text`: its name. [block] */
  | "namespace"
  /** An expression statement, a directive too. [expression] */
  | "statement"
  /** `text`: const, let, var or using. [...declarator] */
  | "declaration"
  /** [pattern, value or empty] */
  | "declarator"
  /** `text`: the specifier. [...imported] */
  | "import"
  /** `text`: the export's name, or `*` for the whole module. [name] */
  | "imported"
  /** [declaration, function or class], or [...name] */
  | "export"
  /** [value] */
  | "exportDefault"
  /** `text`: its name, if any. [parameters, body] */
  | "function"
  /** [...pattern] */
  | "parameters"
  /** `text`: its name, if any. [...decorators, base class or empty, ...members] */
  | "class"
  /** A method, accessor or constructor of a class or object. [key, function, ...decorators] */
  | "method"
  /** [key, value or empty, ...decorators] */
  | "field"
  /** [block] */
  | "staticBlock"
  /** A literal or a pattern, as are the next four. */
  | "object"
  | "array"
  /** [key, value] */
  | "property"
  /** `...x`, a rest element too. [x] */
  | "spread"
  /** `text`: the operator. A default value is `=`. [target, value] */
  | "assign"
  /** A variable, where it is used or declared. */
  | "name"
  /** `text`: its value. A key that is known when compiling is one too: `a.b`, `{ b: 1 }`, `{ 1: 1 }`. */
  | "string"
  /** `text`: `#name`. */
  | "private"
  /** [string, expression, string, …] */
  | "template"
  | "this"
  | "super"
  /** `text`: `?.` where it is optional, as for a call. [object, key] */
  | "member"
  /** [callee, ...arguments], as for `new`. */
  | "call"
  | "new"
  /** [...arguments] */
  | "dynamicImport"
  | "await"
  | "yield"
  /** `text`: the operator. [...operands] */
  | "operator"
  /** `text`: `;`, `in`, `of` or `await`. [...head, body] */
  | "for"
  /** [value, ...case] */
  | "switch"
  /** [test or empty, ...statements] */
  | "case"
  /** [pattern or empty, block] */
  | "catch"
  /** [block] */
  | "finally"
  | "empty"
  /** Anything of which only the children matter. `text` tells one from another. */
  | "other";

export interface Traits {
  async?: boolean;
  generator?: boolean;
  arrow?: boolean;
  /** A function or class that is a statement. */
  declared?: boolean;
  static?: boolean;
  decorated?: boolean;
}

/** `N` is the parser's own node, which the rules hand back but never look into. */
export interface Syntax<N = unknown> extends Traits {
  kind: SyntaxKind;
  source: N;
  text?: string;
  children: Syntax<N>[];
  parent?: Syntax<N>;
}

/** Children that are `undefined` are left out: an adapter gives that for whatever is only a type. */
export function syntax<N>(
  kind: SyntaxKind,
  source: N,
  children: (Syntax<N> | undefined)[] = [],
  text?: string,
  traits?: Traits,
): Syntax<N> {
  const node: Syntax<N> = { kind, source, text, children: children.filter((child) => child !== undefined), ...traits };
  for (const child of node.children) child.parent = node;
  return node;
}

/** Visits a tree from the top. Return `false` to pass over a node's children. */
export function walk<N>(node: Syntax<N>, visit: (node: Syntax<N>) => boolean | void): void {
  if (visit(node) !== false) for (const child of node.children) walk(child, visit);
}

/** The nearest node above this one that passes the test. */
export function enclosing<N>(node: Syntax<N>, test: (node: Syntax<N>) => boolean): Syntax<N> | undefined {
  let ancestor = node.parent;
  while (ancestor && !test(ancestor)) ancestor = ancestor.parent;
  return ancestor;
}

export function isWithin(node: Syntax, ancestor: Syntax): boolean {
  return node === ancestor || enclosing(node, (candidate) => candidate === ancestor) !== undefined;
}

export const isFunction = (node: Syntax): boolean => node.kind === "function";

/** The key of a member, property, method or field, unless it is computed. */
export function keyOf(node: Syntax): string | undefined {
  const key = node.children[node.kind === "member" ? 1 : 0]!;
  return key.kind === "string" || key.kind === "private" ? key.text : undefined;
}

/** The function, field or static block that gives `this`, `super` and `arguments` their meaning at a node. */
export function receiverOf<N>(node: Syntax<N>): Syntax<N> | undefined {
  for (let child = node, parent = node.parent; parent; child = parent, parent = parent.parent) {
    if (parent.kind === "function" && !parent.arrow) return parent;
    if (parent.kind === "staticBlock" || (parent.kind === "field" && child === parent.children[1])) return parent;
  }
  return undefined;
}

/** Sees through `(0, f)`, which is how tsc calls an import. */
export function withoutIndirection<N>(node: Syntax<N>): Syntax<N> {
  const [left, right] = node.children;
  return node.kind === "operator" && node.text === "," && left!.text === "number 0" ? right! : node;
}

/** The names that a declarator, an assignment or a pattern gives values to. */
export function namesBoundBy(node: Syntax): Syntax[] {
  if (node.kind === "name") return [node];
  if (node.kind === "property") return namesBoundBy(node.children[1]!);
  if (["declarator", "assign", "spread"].includes(node.kind)) return namesBoundBy(node.children[0]!);
  return ["object", "array", "declaration"].includes(node.kind) ? node.children.flatMap(namesBoundBy) : [];
}
