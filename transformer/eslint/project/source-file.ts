import { type Mark, findMarks } from "../../rules/analysis/marked-functions.js";
import { Names } from "../../rules/function-names.js";
import { defaultExportName } from "../../rules/make-names.js";
import { type Binding, Scopes } from "../../rules/analysis/scopes.js";
import { type Syntax, walk } from "../../rules/outline-types.js";
import { type Exports, exportsOf } from "./exports.js";
import type { Node, Outline } from "./outline.js";

const files = new WeakMap<Syntax, SourceFile>();

/** What a file's own text shows. Nothing here depends on another file, so it holds until the text changes. */
export class SourceFile {
  readonly path: string;
  readonly text: string;
  readonly root: Outline;
  readonly scopes: Scopes;
  readonly marks: ReadonlyMap<Syntax, Mark<Node>>;
  readonly names: Names;
  #exports?: Exports;
  #mentions?: Map<Binding | undefined, Syntax[]>;

  constructor(path: string, text: string, root: Outline) {
    this.path = path;
    this.text = text;
    this.root = root;
    this.scopes = new Scopes(root);
    this.marks = findMarks(root, this.scopes, () => {}).functions;
    this.names = new Names(this.scopes, defaultExportName(path));
    files.set(root, this);
  }

  get exports(): Exports {
    return (this.#exports ??= exportsOf(this.root, this.scopes));
  }

  /** Every place that names a variable, its declaration included. */
  mentionsOf(binding: Binding): Syntax[] {
    if (!this.#mentions) {
      const mentions = (this.#mentions = new Map());
      walk(this.root, (node) => {
        if (node.kind !== "name") return;
        const named = this.scopes.bindingOf(node);
        if (mentions.has(named)) mentions.get(named).push(node);
        else mentions.set(named, [node]);
      });
    }
    return this.#mentions.get(binding) ?? [];
  }
}

export function fileOf(node: Syntax): SourceFile {
  while (node.parent) node = node.parent;
  return files.get(node)!;
}

/** The parser's node: ESLint's in the file being linted, and Babel's in any other. */
export function sourceOf(node: Syntax): Node {
  return node.source as Node;
}

export function textOf(node: Syntax): string {
  const { range, start, end } = sourceOf(node);
  return fileOf(node).text.slice(...(range ?? [start, end]));
}

export function bindingOf(node: Syntax): Binding | undefined {
  return node.kind === "name" ? fileOf(node).scopes.bindingOf(node) : undefined;
}

export function markOf(fn: Syntax): "step" | "workflow" | undefined {
  return fileOf(fn).marks.get(fn)?.kind;
}

/** The name of a function or class. */
export function nameOf(node: Syntax): string | undefined {
  return fileOf(node).names.of(node);
}

/** The other places that name the same variable. */
export function otherMentionsOf(name: Syntax): Syntax[] {
  const binding = bindingOf(name);
  return (binding ? fileOf(name).mentionsOf(binding) : []).filter((mention) => mention !== name);
}
