// What an expression holds, as far as the text of the project shows it.

import { type Reference, perdureExport } from "../../rules/checks/nondeterministic-apis.js";
import { type Binding, isModuleLevel } from "../../rules/analysis/scopes.js";
import { type Syntax, isFunction, keyOf, receiverOf } from "../../rules/outline-types.js";
import { annotatedName, importOf } from "../project/type-annotations.js";
import type { Origin, Project } from "../project/project.js";
import { bindingOf, fileOf } from "../project/source-file.js";
import { findOwn, methodOf, resultsOf, rootOf } from "./syntax-questions.js";

export interface Value {
  /** The function, class, literal, call or other expression that made it. */
  node: Syntax;
  /** It is an instance of the class `node`. */
  instance?: boolean;
  /** It was found through an import, an annotation, a constructor's assignment or a function's result. */
  inferred?: boolean;
  /** The call of the function that returned it, or the object that has it. */
  call?: Syntax;
}

/** Aliases may form a circle. */
const DEEPEST = 20;

export class Values {
  readonly #project: Project | undefined;
  readonly #known = new Map<Syntax, Value | undefined>();

  /** Without a project, no import is followed. */
  constructor(project?: Project) {
    this.#project = project;
  }

  of(node: Syntax | undefined): Value | undefined {
    if (!node) return undefined;
    if (!this.#known.has(node)) {
      // A value that is defined by itself is unknown.
      this.#known.set(node, undefined);
      this.#known.set(node, this.#find(node));
    }
    return this.#known.get(node);
  }

  functionOf(node: Syntax | undefined): Syntax | undefined {
    const made = this.of(node)?.node;
    return made && isFunction(made) ? made : undefined;
  }

  /** All that an expression may be: a key that is computed may be any of the object's. */
  candidatesOf(node: Syntax): Value[] {
    const table = node.kind === "member" && keyOf(node) === undefined && this.of(node.children[0]);
    if (!table) return [this.of(node) ?? []].flat();
    const members =
      table.node.kind === "file"
        ? [...fileOf(table.node).exports.named.values()].filter((value) => "kind" in value)
        : membersOf(table).map((member) => member.children[1]);
    return members.flatMap((member) => inferredIf(table.inferred, this.of(member)) ?? []);
  }

  /** The global, or the export of a package, that an expression stands for. The project's re-exports are seen through. */
  referenceOf(node: Syntax, depth = 0): Reference | undefined {
    const reference = fileOf(node).scopes.resolve(node);
    if (reference?.module === undefined || !this.#project) return reference;
    const origin = this.#project.follow(reference, fileOf(node));
    if (!origin || !("node" in origin)) return origin;
    const aliased = depth < DEEPEST ? this.referenceOf(origin.node, depth + 1) : undefined;
    return aliased && { module: aliased.module, path: [...aliased.path, ...origin.path] };
  }

  /** The name of the export of "perdure" that an expression stands for. */
  perdureExportOf(node: Syntax): string | undefined {
    const reference = this.referenceOf(node);
    return reference && perdureExport(reference);
  }

  /** Where an imported name is declared, in another of the project's files. */
  declarationOf(node: Syntax, depth = 0): Syntax | undefined {
    const origin = this.#originOf(node);
    if (!origin || !("node" in origin) || origin.path.length > 0 || depth > DEEPEST) return undefined;
    return this.declarationOf(origin.node, depth + 1) ?? origin.node;
  }

  baseOf(value: Value | undefined): Value | undefined {
    if (value?.node.kind !== "class") return undefined;
    const base = this.of(
      value.node.children.findLast(({ kind }) => !["method", "field", "staticBlock"].includes(kind)),
    );
    if (base?.node.kind !== "class") return undefined;
    return { node: base.node, instance: value.instance, inferred: value.inferred || base.inferred };
  }

  #originOf(node: Syntax): Origin | undefined {
    const file = fileOf(node);
    const reference = this.#project && file.scopes.resolve(node);
    return reference?.module === undefined ? undefined : this.#project!.follow(reference, file);
  }

  #at(origin: Origin | undefined): Value | undefined {
    if (!origin || !("node" in origin)) return undefined;
    return inferredIf(true, this.memberOf(this.of(origin.node), origin.path));
  }

  /** What these keys lead to, one after the other. */
  memberOf(start: Value | undefined, path: readonly string[]): Value | undefined {
    return path.reduce((value, key) => this.#member(value, key), start);
  }

  #find(node: Syntax): Value | undefined {
    const imported = this.#at(this.#originOf(node));
    if (imported) return imported;
    const first = node.children[0];
    switch (node.kind) {
      case "name":
        return this.#variable(node);
      case "member":
        // A member of a global or a package, such as `process.env.FEE`, is its own source.
        return this.#member(this.of(first), keyOf(node)) ?? (this.referenceOf(first!) && { node });
      case "this":
        return ownerOf(node);
      case "super":
        return this.baseOf(ownerOf(node));
      case "new": {
        const made = this.of(first);
        return made?.node.kind === "class" ? { ...made, instance: true } : { node };
      }
      case "call":
        return this.#result(node) ?? { node };
      default:
        return { node };
    }
  }

  #variable(name: Syntax): Value | undefined {
    const binding = bindingOf(name);
    if (!binding) return undefined;
    // A function or class is bound with no path; a pattern with a default value has none that is certain.
    const path = binding.path ?? (binding.value?.text === name.text ? [] : undefined);
    const value = path && this.memberOf(this.of(binding.value), path);
    return value && !["empty", "await", "call"].includes(value.node.kind)
      ? value
      : (this.#declaredAs(binding, name) ?? value);
  }

  #declaredAs(binding: Binding, name: Syntax): Value | undefined {
    const declared = fileOf(name).mentionsOf(binding).find(annotatedName);
    return declared && this.#annotated(declared);
  }

  #annotated(declared: Syntax): Value | undefined {
    const text = annotatedName(declared);
    if (text === undefined) return undefined;
    const imported = importOf(text, declared);
    const type = imported
      ? this.#at(this.#project?.follow(imported, fileOf(declared)))
      : this.of(bindingOf({ kind: "name", text, source: undefined, children: [], parent: declared })?.value);
    return type?.node.kind === "class" ? { node: type.node, instance: true, inferred: true } : undefined;
  }

  #result(call: Syntax): Value | undefined {
    const [callee, argument] = call.children as [Syntax, Syntax?];
    const name = this.perdureExportOf(callee);
    if (name === "configure" || this.referenceOf(callee)?.path.join() === "Object,freeze") return this.of(argument);
    if (name === "registerInstance") return inferredIf(true, this.of(argument));
    const bound = methodOf(call) === "bind" && this.functionOf(callee.children[0]);
    if (bound) return { node: bound, inferred: true };
    const factory = this.functionOf(callee);
    const results = factory && !factory.async && !factory.generator ? resultsOf(factory) : [];
    const result = results.length === 1 ? this.of(results[0]) : undefined;
    return result && { ...result, inferred: true, call };
  }

  #member(owner: Value | undefined, key: string | undefined, depth = 0): Value | undefined {
    if (!owner || key === undefined || depth > DEEPEST) return undefined;
    const member = membersOf(owner).findLast((candidate) => keyOf(candidate) === key);
    const written = member?.children[1];
    if (written && written.kind !== "empty") {
      const value = inferredIf(owner.inferred, this.of(written));
      return value && owner.call ? { ...value, call: owner.call } : value;
    }
    return (
      (member && this.#annotated(member)) ??
      inferredIf(true, this.#givenElsewhere(owner, key, depth)) ??
      this.#member(this.baseOf(owner), key, depth + 1)
    );
  }

  /** A member that an object has from a spread, or an instance from its constructor. */
  #givenElsewhere(owner: Value, key: string, depth: number): Value | undefined {
    if (owner.node.kind === "object") {
      const spreads = owner.node.children.filter(({ kind }) => kind === "spread");
      return spreads.map(({ children }) => this.#member(this.of(children[0]), key, depth + 1)).findLast(Boolean);
    }
    const constructor = membersOf(owner).find((member) => keyOf(member) === "constructor")?.children[1];
    if (!constructor || !isFunction(constructor)) return undefined;
    const [assigned] = findOwn(constructor, ({ kind, children: [target] }) => {
      return (
        kind === "assign" && target!.kind === "member" && target!.children[0]!.kind === "this" && keyOf(target!) === key
      );
    });
    // `constructor(private payments: Payments)` assigns it too.
    const parameter = constructor.children[0]!.children.map((it) => (it.kind === "assign" ? it.children[0]! : it));
    return this.of(assigned?.children[1] ?? parameter.find(({ text }) => text === key));
  }
}

/** Whether a value is made once, as a module loads. */
export function isMadeOnLoad({ node, call }: Value): boolean {
  return isModuleLevel(node) || (call !== undefined && isModuleLevel(call));
}

function inferredIf(inferred: boolean | undefined, value: Value | undefined): Value | undefined {
  return inferred && value ? { ...value, inferred } : value;
}

/** The methods, fields and properties that a class, an instance or an object literal has itself. */
export function membersOf({ node, instance }: Value): Syntax[] {
  if (node.kind !== "object" && node.kind !== "class") return [];
  return node.children.filter(
    (member) =>
      ["method", "field", "property"].includes(member.kind) &&
      (node.kind === "object" || !member.static === !!instance),
  );
}

function ownerOf(self: Syntax): Value | undefined {
  const receiver = receiverOf(self);
  const member = receiver?.kind === "function" ? receiver.parent : receiver;
  if (!member || !["method", "field", "property"].includes(member.kind)) return undefined;
  return { node: member.parent!, instance: member.parent!.kind === "class" && !member.static };
}

/**
 * The `this`, or the name that exists once for the whole process, from which an object is reached. Local aliases are
 * seen through. Nothing, for an object that the function made or was given.
 */
export function sharedRootOf(node: Syntax, depth = 0): Syntax | undefined {
  const root = rootOf(node);
  if (root.kind === "this" || root.kind === "super") return root;
  if (root.kind !== "name" || depth > DEEPEST) return undefined;
  const binding = bindingOf(root);
  if (!binding) return root.text === "arguments" ? undefined : root;
  if (isModuleLevel(binding.scope)) return root;
  const isAlias = binding.value && binding.path && !binding.reassigned;
  return isAlias ? sharedRootOf(binding.value!, depth + 1) : undefined;
}
