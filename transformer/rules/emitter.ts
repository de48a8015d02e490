import type { Builder } from "./builder-interface.js";
import type { Capture } from "./edits/captures.js";
import type { Rewrite } from "./checks/nondeterministic-apis.js";
import { type Durable, type Edit, type Owner, RUNTIME } from "./plan.js";
import type { Wrap } from "./edits/function-wrapping.js";

export type Format = "module" | "commonjs";

/** Turns a plan's edits into calls of the runtime. */
export class Emitter<N> {
  readonly #b: Builder<N>;
  readonly #runtime: string;

  constructor(builder: Builder<N>, runtime: string) {
    this.#b = builder;
    this.#runtime = runtime;
  }

  /** It goes above the file's own imports, so that it has loaded when a circular import calls back early. */
  importRuntime(format: Format): N {
    const b = this.#b;
    if (format === "module") return b.importAll(this.#runtime, RUNTIME);
    return b.variable("const", this.#runtime, b.call(b.name("require"), [b.literal(RUNTIME)]));
  }

  /** What takes the place of a node whose children are already edited. */
  apply(edit: Edit<N>, node: N): N | undefined {
    const b = this.#b;
    switch (edit.type) {
      case "remove":
        return undefined;
      case "await":
      case "forAwait": {
        const args = [...b.operands(node), b.literal(edit.at), ...(edit.cleanup ? [b.literal(true)] : [])];
        return b.withOperand(node, this.#call(edit.type === "await" ? "at" : "each", args));
      }
      case "call":
        return this.#durableCall(edit.rewrite, b.operands(node), edit.at);
      case "mention":
        return b.arrow(["values"], this.#durableCall(edit.rewrite, [b.name("values")], edit.at));
      case "instanceof":
        return this.#call("instanceOf", b.operands(node));
      case "kept":
        return this.#call("kept", [node, b.literal(edit.label)]);
      case "continue": {
        const call = this.#call("afterRequests", [b.arrow([], node)]);
        return edit.awaited ? b.awaited(call) : call;
      }
      case "result":
        return this.#call("result", [b.arrow([], node)]);
      case "loop":
        return b.withTest(node, (test = b.literal(true)) =>
          b.sequence([this.#call("loop", [b.literal(edit.at)]), test]),
        );
      case "wrap":
        return this.#wrap(edit, node);
      case "hoist":
        return b.prepend(node, [
          ...edit.functions.flatMap((durable) => this.#declare(durable)),
          ...edit.closures.map(({ name, captures }) => b.statement(this.#closure(b.name(name), captures))),
        ]);
      case "function":
        return this.#function(edit, node);
      case "owner":
        return edit.form === "object" ? this.#object(edit, node) : this.#class(edit, node);
    }
  }

  #durableCall(rewrite: Rewrite, args: N[], at: string): N {
    const b = this.#b;
    switch (rewrite) {
      case "date":
        return this.#call("now", []);
      case "epoch":
      case "dateString":
        return b.call(b.member(this.#call("now", []), rewrite === "epoch" ? "getTime" : "toString"), []);
      case "random":
      case "uuid":
        return this.#call(rewrite, []);
      default: {
        const values = args.length === 1 && !b.isSpread(args[0]!) ? args[0]! : b.index(b.array(args), b.literal(0));
        return this.#call(rewrite, [values, b.literal(at)]);
      }
    }
  }

  #wrap({ captures, owner, name, method }: Wrap<N>, node: N): N {
    const b = this.#b;
    const key = (): N => (typeof name === "string" ? b.literal(name) : b.copy(name.expression));
    if (method) return b.asProperty(node, this.#closure(b.index(b.objectAround(node), key()), captures));
    const named = typeof name === "string" ? this.#named(name, node) : b.index(b.objectWithKey(key(), node), key());
    const fn = this.#closure(named, captures);
    return owner ? this.#call(owner, [fn]) : fn;
  }

  #closure(fn: N, captures: Capture<N>[] = []): N {
    const b = this.#b;
    if (captures.length === 0) return fn;
    return this.#call("closure", [fn, b.arrow([], b.array(captures.map((capture) => this.#capture(capture))))]);
  }

  #capture({ name, variable, field, path, settable, written, outer }: Capture<N>): N {
    const b = this.#b;
    const value = `${this.#runtime}Value`;
    const root = (): N => (variable ? b.copy(variable) : field ? b.member(b.this(), field) : b.this());
    const keys = path.map((key) => (typeof key === "string" ? b.literal(key) : b.arrow([], b.copy(key.expression))));
    return b.object({
      name: b.literal(name),
      get: b.arrow([], root()),
      ...(settable && { set: b.arrow([value], b.assign(root(), b.name(value))) }),
      ...(keys.length > 0 && { path: b.array(keys) }),
      ...(written && { written: b.literal(true) }),
      ...(outer && { outer: b.literal(true) }),
    });
  }

  #function(durable: Durable<N>, node: N): N {
    const b = this.#b;
    const { form, handle, captures } = durable;
    // Named, so that a stack trace says whose body it is.
    const named = this.#named(durable.name, b.body(node, form === "arrow" || durable.usesSuper));
    const body = this.#closure(named, captures?.body);
    if (form === "property") return b.asProperty(node, this.#anonymous(durable, body));
    if (form === "arrow" || form === "anonymous") return this.#closure(this.#anonymous(durable, body), captures?.shell);

    const definition = form === "topLevel" ? b.call(b.name(`${handle}Define`), []) : b.name(handle);
    const shell = b.shell(node, {
      result: this.#call("call", [definition, b.this(), b.name("arguments"), body]),
      parameter: (index) => this.#parameter(index),
      length: durable.length,
      keepSignature: durable.decorated,
      name: durable.unbound ? bindingOf(durable) : undefined,
      keyVariable: keyVariables([durable])[0],
    });
    if (form !== "named") return shell;
    const make = b.arrow([handle], this.#call("attach", [b.name(handle), shell]));
    return this.#closure(b.call(make, [this.#define(durable)]), captures?.shell);
  }

  /**
   * The shell is a method, which has a name and a length, and binds nothing. The body stays where it was written, with
   * its `this`. One that captures its own `this` goes inside the shell, where that is known.
   */
  #anonymous(durable: Durable, body: N): N {
    const b = this.#b;
    const { handle, name } = durable;
    const self = durable.form === "arrow" ? b.literal(undefined) : b.this();
    const inShell = durable.captures?.usesOwnThis === true;
    const result = this.#call("call", [
      b.name(handle),
      self,
      b.name("arguments"),
      inShell ? body : b.name(`${handle}Body`),
    ]);
    const parameters = Array.from({ length: durable.length }, (_, index) => this.#parameter(index));
    const shell = b.index(b.objectWithMethod(name, parameters, result), b.literal(name));
    const attach = this.#call("attach", [b.name(handle), shell]);
    if (inShell) return b.call(b.arrow([handle], attach), [this.#define(durable)]);
    return b.call(b.arrow([handle, `${handle}Body`], attach), [this.#define(durable), body]);
  }

  /** The statements that go at the top of the block in which a function or its class is declared. */
  #declare(durable: Durable): N[] {
    const b = this.#b;
    const { handle, form } = durable;
    if (form !== "topLevel") {
      const attach = form === "nested" ? [b.statement(this.#attach(durable, b.name(durable.name)))] : [];
      const keys = keyVariables([durable]).map((key) => b.variable("let", key));
      return [b.variable("const", handle, this.#define(durable)), ...keys, ...attach];
    }
    // Only `var` and function declarations exist before a module's body has run.
    const steps = [b.assign(b.name(handle), this.#define(durable)), this.#attach(durable, b.name(bindingOf(durable)))];
    if (durable.unbound) steps.unshift(this.#rename(bindingOf(durable), durable.name));
    return [
      b.variable("var", handle),
      b.function(`${handle}Define`, b.or(b.name(handle), b.sequence([...steps, b.name(handle)]))),
      b.statement(b.call(b.name(`${handle}Define`), [])),
    ];
  }

  /** Methods are attached before any other static code of the class runs. */
  #class({ form, binding, name, methods }: Owner, node: N): N {
    const b = this.#b;
    // In a class with legacy decorators, tsc may make `this` undefined, and esbuild may not have bound the name yet.
    const self = (): N => (binding === undefined ? b.this() : b.or(b.this(), b.name(binding)));
    const fields: N[] = [];
    const statements: N[] = [];
    for (const method of methods) {
      if (method.static) statements.push(b.statement(this.#attach(method, this.#read(self(), method), self())));
      else if (method.private) {
        fields.push(b.privateField(`#${method.handle}`, this.#attach(method, this.#read(b.this(), method))));
      } else statements.push(b.statement(this.#attach(method, this.#read(b.member(self(), "prototype"), method))));
    }
    const edited = b.prepend(node, [...(statements.length > 0 ? [b.staticBlock(statements)] : []), ...fields]);
    if (form === "classDeclaration") return edited;
    return this.#withDefinitions(methods, [], binding === undefined ? this.#named(name, edited) : edited);
  }

  #object({ methods }: Owner, node: N): N {
    const b = this.#b;
    const self = `${methods[0]!.handle}Owner`;
    const attach = methods.map((method) => this.#attach(method, this.#read(b.name(self), method), b.name(self)));
    return this.#withDefinitions(methods, [self], b.sequence([b.assign(b.name(self), node), ...attach, b.name(self)]));
  }

  /** Each evaluation of `result` gets definitions and variables of its own. */
  #withDefinitions(methods: Durable[], variables: string[], result: N): N {
    const parameters = [...methods.map(({ handle }) => handle), ...keyVariables(methods), ...variables];
    return this.#b.call(
      this.#b.arrow(parameters, result),
      methods.map((method) => this.#define(method)),
    );
  }

  #read(owner: N, method: Durable): N {
    const b = this.#b;
    if (method.private) return b.member(owner, method.key!);
    return b.index(owner, method.key === undefined ? b.name(keyVariables([method])[0]!) : b.literal(method.key));
  }

  /** Gives an anonymous function or class a name, with no variable that could hide one of the user's. */
  #named(name: string, value: N): N {
    if (name === "" || name === "__proto__") return value;
    return this.#b.index(this.#b.object({ [name]: value }), this.#b.literal(name));
  }

  #rename(binding: string, name: string): N {
    const b = this.#b;
    const defineProperty = b.member(b.member(b.name("globalThis"), "Object"), "defineProperty");
    return b.call(defineProperty, [b.name(binding), b.literal("name"), b.object({ value: b.literal(name) })]);
  }

  #define({ site }: Durable): N {
    const properties = Object.entries(site).map(([key, value]) => [key, this.#b.literal(value as string)]);
    return this.#call("define", [this.#b.object(Object.fromEntries(properties))]);
  }

  #attach({ handle }: Durable, fn: N, owner?: N): N {
    return this.#call("attach", [this.#b.name(handle), fn, ...(owner ? [owner] : [])]);
  }

  #parameter(index: number): string {
    return `${this.#runtime}Argument${index + 1}`;
  }

  #call(name: string, args: N[]): N {
    return this.#b.call(this.#b.member(this.#b.name(this.#runtime), name), args);
  }
}

function bindingOf({ unbound, handle, name }: Durable): string {
  return unbound ? `${handle}Default` : name;
}

function keyVariables(functions: Durable[]): string[] {
  return functions
    .filter(({ form, key }) => form === "method" && key === undefined)
    .map(({ handle }) => `${handle}Key`);
}
