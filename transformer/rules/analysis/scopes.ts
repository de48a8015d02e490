import type { Reference } from "../checks/nondeterministic-apis.js";
import { type Syntax, enclosing, isFunction, keyOf, walk, withoutIndirection } from "../outline-types.js";

export interface Binding {
  scope: Syntax;
  /** The function, class or initial value that the name was given, and the keys that a pattern took from it. */
  value?: Syntax;
  path?: string[];
  imported?: Reference;
  /** The name of a TypeScript namespace, inside it. */
  namespace?: boolean;
  reassigned?: boolean;
}

const blockScopes = new Set(["file", "block", "for", "switch"]);

/** Functions that return, for our purposes, what they are given. */
const passThrough = /^(?:__importDefault|__importStar|__toESM|_interopRequire(?:Default|Wildcard)|promisify)$/;

/** Which declaration each name in a file means, and what it stands for. */
export class Scopes {
  readonly #bindings = new Map<Syntax, Map<string, Binding>>();
  /** Every name in the file, so that new ones can differ. */
  readonly names = new Set<string>();

  constructor(file: Syntax) {
    walk(file, (node) => this.#collect(node));
    walk(file, (node) => {
      if (node.kind !== "assign" || isDefaultValue(node)) return;
      eachTarget(node.children[0]!, undefined, (name) => {
        const binding = this.bindingOf(name);
        if (binding) binding.reassigned = true;
      });
    });
  }

  bindingOf(name: Syntax): Binding | undefined {
    return this.lookUp(name.text!, name.parent);
  }

  /** What a name would mean directly inside a node. */
  lookUp(name: string, inside: Syntax | undefined): Binding | undefined {
    for (let scope = inside; scope; scope = scope.parent) {
      const binding = this.#bindings.get(scope)?.get(name);
      if (binding) return binding;
    }
    return undefined;
  }

  isGlobal(node: Syntax, name: string): boolean {
    return node.kind === "name" && node.text === name && !this.bindingOf(node);
  }

  /** Whether the node is the object that holds this file's exports, or a namespace's. */
  isExports(node: Syntax): boolean {
    if (node.kind === "member") return this.isGlobal(node.children[0]!, "module") && keyOf(node) === "exports";
    return node.kind === "name" && (this.bindingOf(node)?.namespace ?? this.isGlobal(node, "exports"));
  }

  /** The global or import that an expression stands for, through aliases and destructuring. */
  resolve(expression: Syntax, seen: Binding[] = []): Reference | undefined {
    const node = withoutIndirection(expression);
    const first = node.children[0];
    switch (node.kind) {
      case "name":
        return this.#resolveName(node, seen);
      case "member": {
        const key = keyOf(node);
        return key === undefined ? undefined : extend(this.resolve(first!, seen), [key]);
      }
      case "call":
        return this.#resolveCall(node, seen);
      case "await":
        return first!.kind === "dynamicImport" ? wholeModule(first!.children[0]) : undefined;
      default:
        return undefined;
    }
  }

  #resolveName(name: Syntax, seen: Binding[]): Reference | undefined {
    const binding = this.bindingOf(name);
    if (!binding) return { path: [name.text!] };
    if (binding.imported) return binding.imported;
    if (!binding.value || !binding.path || binding.reassigned || seen.includes(binding)) return undefined;
    return extend(this.resolve(binding.value, [...seen, binding]), binding.path);
  }

  #resolveCall({ children: [callee, argument] }: Syntax, seen: Binding[]): Reference | undefined {
    const target = this.resolve(callee!, seen);
    const name = target?.path.at(-1) ?? (callee!.kind === "name" ? callee!.text! : "");
    if (target && name === "require") return wholeModule(argument);
    if (target && name === "createRequire") return { path: ["require"] };
    return argument && passThrough.test(name) ? this.resolve(argument, seen) : undefined;
  }

  #collect(node: Syntax): void {
    const [first] = node.children;
    switch (node.kind) {
      case "name":
        return void this.names.add(node.text!);
      case "imported": {
        const path = node.text === "*" ? [] : [node.text!];
        return this.#declare(first!.text!, { scope: blockOf(node), imported: { module: node.parent!.text!, path } });
      }
      case "function":
      case "class":
        if (node.text) this.#declare(node.text, { scope: node.declared ? blockOf(node) : node, value: node });
        return;
      case "namespace":
        this.#declare(node.text!, { scope: blockOf(node) });
        return this.#declare(node.text!, { scope: node, namespace: true });
      case "parameters": {
        const binding = { scope: node.parent!, namespace: isCompiledNamespace(node.parent!) };
        return eachTarget(node, undefined, (name) => this.#declare(name.text!, { ...binding }));
      }
      case "catch":
        return eachTarget(first!, undefined, (name) => this.#declare(name.text!, { scope: node }));
      case "declarator": {
        const scope = node.parent!.text === "var" ? varScopeOf(node) : blockOf(node);
        const value = node.children[1]!;
        return eachTarget(first!, [], (name, path) => this.#declare(name.text!, { scope, value, path }));
      }
    }
  }

  #declare(name: string, binding: Binding): void {
    const bindings = this.#bindings.get(binding.scope) ?? new Map<string, Binding>();
    this.#bindings.set(binding.scope, bindings);
    bindings.set(name, { ...binding, reassigned: bindings.has(name) });
    this.names.add(name);
  }
}

/** Whether a scope exists once for each load of the module. tsc turns namespaces into functions called on the spot. */
export function isModuleLevel(scope: Syntax): boolean {
  const fn = isFunction(scope) ? scope : enclosing(scope, isFunction);
  return !fn || (isCalledOnTheSpot(fn) && isModuleLevel(fn.parent!));
}

function isCalledOnTheSpot(fn: Syntax): boolean {
  return !fn.async && !fn.text && fn.parent!.kind === "call" && fn.parent!.children[0] === fn;
}

/** `(function (N) { … })(N || (N = {}))` */
function isCompiledNamespace(fn: Syntax): boolean {
  let argument = isCalledOnTheSpot(fn) ? fn.parent!.children[1] : undefined;
  if (argument?.kind === "assign") argument = argument.children[1];
  return argument?.kind === "operator" && argument.text === "||" && argument.children[1]!.kind === "assign";
}

function blockOf(node: Syntax): Syntax {
  return enclosing(node, (scope) => blockScopes.has(scope.kind))!;
}

function varScopeOf(node: Syntax): Syntax {
  return enclosing(node, ({ parent }) => !parent || ["function", "namespace", "staticBlock"].includes(parent.kind))!;
}

function isDefaultValue(assign: Syntax): boolean {
  return assign.parent!.kind === "parameters";
}

/** Each name that a pattern binds or assigns, with the keys that lead to it where they are certain. */
function eachTarget(
  pattern: Syntax,
  path: string[] | undefined,
  visit: (name: Syntax, path: string[] | undefined) => void,
): void {
  switch (pattern.kind) {
    case "name":
      return visit(pattern, path);
    case "property": {
      const key = keyOf(pattern);
      return eachTarget(pattern.children[1]!, path && key !== undefined ? [...path, key] : undefined, visit);
    }
    case "assign":
    case "spread":
      return eachTarget(pattern.children[0]!, undefined, visit);
    case "object":
    case "array":
    case "parameters":
      for (const child of pattern.children) eachTarget(child, pattern.kind === "object" ? path : undefined, visit);
  }
}

function extend(reference: Reference | undefined, keys: string[]): Reference | undefined {
  return reference && { module: reference.module, path: [...reference.path, ...keys] };
}

function wholeModule(specifier: Syntax | undefined): Reference | undefined {
  return specifier?.kind === "string" ? { module: specifier.text!, path: [] } : undefined;
}
