import { perdureExport } from "./checks/nondeterministic-apis.js";
import { anonymousStepName, isGeneratedDefaultName, memberName } from "./make-names.js";
import type { Scopes } from "./analysis/scopes.js";
import { type Syntax, enclosing, isFunction, keyOf, receiverOf } from "./outline-types.js";

/** The names under which a file's functions are journaled: the same for a source file and for what tsc makes of it. */
export class Names {
  readonly #scopes: Scopes;
  readonly #defaultExport: string;

  constructor(scopes: Scopes, defaultExport: string) {
    this.#scopes = scopes;
    this.#defaultExport = defaultExport;
  }

  /** The name of a function, class or object literal. */
  of(node: Syntax): string | undefined {
    const name = node.text ?? this.#fromContext(node);
    return name !== undefined && isGeneratedDefaultName(name) ? this.#defaultExport : name;
  }

  ofStep(fn: Syntax): string {
    const named = enclosing(fn, (outer) => isFunction(outer) && this.of(outer) !== undefined);
    return this.of(fn) ?? anonymousStepName(named && this.of(named));
  }

  #fromContext(node: Syntax): string | undefined {
    const parent = node.parent!;
    if (parent.kind === "exportDefault") return this.#defaultExport;
    if (parent.children[1] !== node) return undefined;
    const first = parent.children[0]!;
    switch (parent.kind) {
      case "declarator":
        return first.kind === "name" ? first.text : undefined;
      case "assign": {
        const chained = parent.parent!.kind === "declarator" || parent.parent!.kind === "assign";
        return (chained ? this.#fromContext(parent) : undefined) ?? this.#ofTarget(first);
      }
      case "method":
      case "field":
      case "property": {
        const key = keyOf(parent);
        const owner = this.of(parent.parent!);
        return key === undefined ? owner && anonymousStepName(owner) : memberName(owner, key);
      }
      case "call": {
        const callee = this.#scopes.resolve(first);
        return callee && perdureExport(callee) === "configure" ? this.#fromContext(parent) : undefined;
      }
      default:
        return undefined;
    }
  }

  #ofTarget(target: Syntax): string | undefined {
    if (target.kind === "name") return target.text;
    if (target.kind === "this") {
      const member = receiverOf(target)?.parent;
      return member?.kind === "method" ? this.of(member.parent!) : undefined;
    }
    if (this.#scopes.isExports(target)) return this.#defaultExport;
    const key = target.kind === "member" ? keyOf(target) : undefined;
    if (key === undefined) return undefined;
    const object = target.children[0]!;
    if (this.#scopes.isExports(object)) return key === "default" ? this.#defaultExport : key;
    return key === "prototype" ? this.#ofTarget(object) : memberName(this.#ofTarget(object), key);
  }
}

/** The `name` property that JavaScript gives a function or class. */
export function propertyName(node: Syntax): string {
  const parent = node.parent!;
  if (node.text !== undefined) return node.text;
  if (parent.kind === "exportDefault") return "default";
  const [target, value] = parent.children;
  if (value !== node) return "";
  if (parent.kind === "declarator" || parent.kind === "assign") return target!.kind === "name" ? target!.text! : "";
  return ["method", "field", "property"].includes(parent.kind) ? (keyOf(parent) ?? "") : "";
}
