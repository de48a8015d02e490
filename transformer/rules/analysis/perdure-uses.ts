// Which functions of a file lead to an export of "perdure", themselves or through one another.

import type { FileFacts } from "../edits/captures.js";
import { perdureExport } from "../checks/nondeterministic-apis.js";
import { isModuleLevel } from "./scopes.js";
import { type Syntax, enclosing, isFunction, keyOf, walk } from "../outline-types.js";
import { roleOf } from "./variables.js";

/**
 * Functions are matched by name alone: `pay`, `this.pay`, `orders.pay` and tsc's `exports.pay` all count as a mention
 * of every function that the module or an object knows as `pay`. One too many costs only a wrapper.
 */
export class Mentions {
  readonly #facts: FileFacts;
  readonly #ofExports = new Map<string, Syntax[]>();
  readonly #ofNames = new Map<string, Syntax[]>();

  constructor(file: Syntax, facts: FileFacts) {
    this.#facts = facts;
    const { scopes } = facts;
    walk(file, (node) => {
      if ((node.kind !== "name" && node.kind !== "member") || roleOf(node) !== "read") return;
      const name = node.kind === "name" ? this.#sharedName(node) : keyOf(node);
      if (name !== undefined) append(this.#ofNames, name, node);
      const reference = scopes.resolve(node);
      const exported = reference && perdureExport(reference);
      if (exported !== undefined) append(this.#ofExports, exported, node);
    });
  }

  /** Where the file uses these exports of "perdure". */
  of(exports: readonly string[]): Syntax[] {
    return exports.flatMap((name) => this.#ofExports.get(name) ?? []);
  }

  /** The functions that are or hold one of these nodes, or mention a function that does. None that `stops` is passed. */
  functionsLeadingTo(nodes: Syntax[], stops: (fn: Syntax) => boolean): Set<Syntax> {
    const found = new Set<Syntax>();
    const pending = new Set(nodes);
    for (const node of pending) {
      const fn = isFunction(node) ? node : enclosing(node, isFunction);
      if (!fn || found.has(fn) || stops(fn) || isModuleLevel(fn)) continue;
      found.add(fn);
      pending.add(fn.parent!);
      for (const name of this.#namesOf(fn)) this.#ofNames.get(name)?.forEach((mention) => pending.add(mention));
    }
    return found;
  }

  /** Its own name, and that of what it is given to, also through a wrapper: `const pay = traced(() => …)`. */
  #namesOf(fn: Syntax): string[] {
    if (fn.declared) return fn.text !== undefined && isModuleLevel(fn.parent!) ? [fn.text] : [];
    let holder = fn.parent!;
    while (holder.kind === "call") holder = holder.parent!;
    const names: (string | undefined)[] = [];
    if (holder.text === "constructor" && holder.kind === "method") names.push(holder.parent!.text);
    else if (["method", "field", "property"].includes(holder.kind)) names.push(keyOf(holder));
    for (; holder.kind === "declarator" || holder.kind === "assign"; holder = holder.parent!) {
      const target = holder.children[0]!;
      names.push(target.kind === "member" ? keyOf(target) : this.#sharedName(target));
    }
    return names.filter((name) => name !== undefined);
  }

  /** A local function needs no name here: whatever can mention it is inside the function that holds it. */
  #sharedName(node: Syntax): string | undefined {
    const binding = node.kind === "name" ? this.#facts.scopes.bindingOf(node) : undefined;
    return binding && isModuleLevel(binding.scope) ? (binding.imported?.path[0] ?? node.text) : undefined;
  }
}

function append(lists: Map<string, Syntax[]>, name: string, node: Syntax): void {
  if (!lists.has(name)) lists.set(name, []);
  lists.get(name)!.push(node);
}
