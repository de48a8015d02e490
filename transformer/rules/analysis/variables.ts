// Where each variable of a file is declared, read and assigned.

import type { Binding, Scopes } from "./scopes.js";
import { type Syntax, enclosing, isFunction, isWithin, receiverOf, walk } from "../outline-types.js";

export type Role = "declared" | "assigned" | "read";

/** What is done to a name or a member, alone or as part of a pattern. `++` and `delete` count as assigning. */
export function roleOf(node: Syntax): Role {
  const parent = node.parent!;
  const isFirst = parent.children[0] === node;
  switch (parent.kind) {
    case "object":
    case "array":
    case "spread":
      return roleOf(parent);
    case "property":
      return isFirst ? "read" : roleOf(parent);
    case "assign":
      if (!isFirst) return "read";
      return roleOf(parent) === "declared" ? "declared" : "assigned";
    case "parameters":
    case "imported":
      return "declared";
    case "declarator":
    case "catch":
      return isFirst ? "declared" : "read";
    case "for":
      return isFirst && parent.text !== ";" ? "assigned" : "read";
    case "operator":
      return /\+\+|--|delete/.test(parent.text!) ? "assigned" : "read";
    default:
      return "read";
  }
}

/** Whether the node is an argument of a call or of `new`. */
export function isArgument(node: Syntax): boolean {
  const { kind, children } = node.parent!;
  return (kind === "call" || kind === "new") && children[0] !== node;
}

/** Whether the node is what a call or `new` calls. */
export function isCallee(node: Syntax): boolean {
  const { kind, children } = node.parent!;
  return (kind === "call" || kind === "new") && children[0] === node;
}

export class Variables {
  readonly #scopes: Scopes;
  readonly #mentions = new Map<Binding, Syntax[]>();
  readonly #free = new Map<Syntax, Syntax[]>();

  constructor(file: Syntax, scopes: Scopes) {
    this.#scopes = scopes;
    walk(file, (node) => {
      const binding = node.kind === "name" ? scopes.bindingOf(node) : undefined;
      if (!binding) return;
      if (!this.#mentions.has(binding)) this.#mentions.set(binding, []);
      this.#mentions.get(binding)!.push(node);
    });
  }

  /** Every mention of the variable but its declarations. */
  usesOf(binding: Binding): Syntax[] {
    return this.#mentions.get(binding)?.filter((name) => roleOf(name) !== "declared") ?? [];
  }

  /** Whether the variable is given another value somewhere, and may be. */
  isReassigned(binding: Binding): boolean {
    const { value, path, scope } = binding;
    const isOwnName = path === undefined && (value?.kind === "class" || value === scope);
    const declarators = this.#declaratorsOf(binding);
    if (isOwnName || declarators.some(({ parent }) => parent!.text !== "let" && parent!.text !== "var")) return false;
    // A `var` exists before its declaration, which is an assignment like any other: in a loop, one for each round.
    const assigns = ({ parent, children }: Syntax): boolean =>
      parent!.text === "var" && (children[1]!.kind !== "empty" || parent!.parent!.kind === "for");
    return declarators.some(assigns) || this.usesOf(binding).some((name) => roleOf(name) === "assigned");
  }

  /** Whether it is an enum, as written or as tsc leaves it: `(function (E) { … })(E || (E = {}))`. */
  isEnum(binding: Binding): boolean {
    if (binding.value?.kind !== "empty") return false;
    if (binding.value.parent!.parent!.text === "enum") return true;
    const either = this.usesOf(binding)[0]?.parent;
    return either?.text === "||" && isArgument(either) && isFunction(either.parent!.children[0]!);
  }

  /** The variable that a function is declared as, or is the first value of. */
  bindingFor(fn: Syntax): Binding | undefined {
    const parent = fn.parent!;
    if (fn.declared) return fn.text === undefined ? undefined : this.#scopes.lookUp(fn.text, parent);
    const target = parent.kind === "declarator" ? parent.children[0]! : undefined;
    return target?.kind === "name" ? this.#scopes.bindingOf(target) : undefined;
  }

  /** Each name, `this` and `super` in a function that gets its meaning outside it, in order. Globals too. */
  freeIn(fn: Syntax): Syntax[] {
    let free = this.#free.get(fn);
    if (free) return free;
    this.#free.set(fn, (free = []));
    walk(fn, (node) => {
      if (node.kind !== "name" && node.kind !== "this" && node.kind !== "super") return;
      const home = this.homeOf(node);
      if (!home || !isWithin(home, fn)) free.push(node);
    });
    return free;
  }

  /** The scope of a name, or what gives `this` or `super` its meaning. */
  homeOf(node: Syntax): Syntax | undefined {
    return node.kind === "name" ? this.#scopes.bindingOf(node)?.scope : receiverOf(node);
  }

  #declaratorsOf(binding: Binding): Syntax[] {
    const declares = ({ kind }: Syntax): boolean => ["declarator", "parameters", "catch", "imported"].includes(kind);
    return (this.#mentions.get(binding) ?? [])
      .filter((name) => roleOf(name) === "declared")
      .map((name) => enclosing(name, declares)!)
      .filter(({ kind }) => kind === "declarator");
  }
}
