import type { Capture, FileFacts } from "./edits/captures.js";
import { stepExports, takesStepBody } from "./checks/nondeterministic-apis.js";
import { type Diagnostic, type Position, problems } from "./diagnostics.js";
import type { Kind } from "./directives.js";
import { fingerprint } from "./fingerprint.js";
import { type Mark, type Report, findMarks } from "./analysis/marked-functions.js";
import { Mentions } from "./analysis/perdure-uses.js";
import { Names, propertyName } from "./function-names.js";
import { defaultExportName, originOf, packagePath } from "./make-names.js";
import { checkRecoverable } from "./checks/recoverable-workflows.js";
import { type ExpressionEdit, planRewrites } from "./edits/workflow-rewrites.js";
import { Scopes } from "./analysis/scopes.js";
import { type Syntax, enclosing, isFunction, keyOf, receiverOf, walk } from "./outline-types.js";
import { Variables } from "./analysis/variables.js";
import { type StepCaptures, type Wrap, planWraps } from "./edits/function-wrapping.js";

/** What compiled code imports. */
export const RUNTIME = "perdure/compiled";

/** The argument of the runtime's `define`. */
export interface Site {
  kind: Kind;
  name: string;
  at: string;
  fingerprint?: string;
  method?: "static" | "instance";
  origin?: string;
}

/** A function with a directive. */
export interface Durable<N = unknown> {
  type: "function";
  site: Site;
  /** The variable that holds its definition. Other new variables are named after it. */
  handle: string;
  /** `topLevel` and `nested` are declarations. `property` is an object's method that needs nothing of its object. */
  form: "topLevel" | "nested" | "named" | "anonymous" | "arrow" | "method" | "property";
  /** The function's own `name` and `length`. */
  name: string;
  length: number;
  /** Whether it is `export default async function () {}`, which has no variable to attach. */
  unbound: boolean;
  /** Only an arrow can carry `super` out of its method. */
  usesSuper: boolean;
  /** A method's key, unless it is computed. */
  key?: string;
  private: boolean;
  static: boolean;
  decorated: boolean;
  captures?: StepCaptures<N>;
}

/** A class or object literal whose methods are durable. */
export interface Owner {
  type: "owner";
  form: "classDeclaration" | "classExpression" | "object";
  /** A class's own variable, if it has one, and its `name`. */
  binding?: string;
  name: string;
  methods: Durable[];
}

/** A list of statements, and the declarations in it whose definitions are made at its top. */
export interface Hoist<N> {
  type: "hoist";
  functions: Durable[];
  /** The function declarations in it that capture something. */
  closures: { name: string; captures: Capture<N>[] }[];
}

export type Edit<N> = ExpressionEdit | Wrap<N> | Durable<N> | Owner | Hoist<N> | { type: "remove" };

export interface Plan<N> {
  /** Empty for a file that is left as it is. */
  edits: Map<N, Edit<N>>;
  /** In order of position. With any, the edits are not to be applied. */
  diagnostics: (Diagnostic & { node: N })[];
  /** The variable for "perdure/compiled". No name in the file starts with it. */
  runtime: string;
  /** Whether the file uses `require`, `module` or `exports`. */
  usesCommonJs: boolean;
}

/** Decides everything about a file. `locate` gives a node's place in the source that the user wrote. */
export function planFile<N>(file: Syntax<N>, locate: (node: N) => Position): Plan<N> {
  return new Planner(file, locate).plan();
}

class Planner<N> {
  readonly #file: Syntax<N>;
  readonly #workflowNames: string[] = [];
  readonly #locate: (node: N) => Position;
  readonly #scopes: Scopes;
  readonly #plan: Plan<N> = { edits: new Map(), diagnostics: [], runtime: "_perdure", usesCommonJs: false };
  readonly #paths = new Map<string, string>();

  constructor(file: Syntax<N>, locate: (node: N) => Position) {
    this.#file = file;
    this.#locate = locate;
    this.#scopes = new Scopes(file);
    const names = [...this.#scopes.names];
    while (names.some((name) => name.startsWith(this.#plan.runtime))) this.#plan.runtime += "$";
  }

  plan(): Plan<N> {
    const { functions, directives } = findMarks(this.#file, this.#scopes, this.#report);
    for (const directive of directives) this.#edit(directive, { type: "remove" });
    const facts = this.#factsOf(functions);
    if (functions.size > 0) this.#planInstanceOf();
    let count = 0;
    for (const [fn, mark] of functions) {
      this.#planFunction(fn, mark, `${this.#plan.runtime}${++count}`);
      if (mark.kind === "step") continue;
      checkRecoverable(fn, mark, this.#scopes, this.#report);
      planRewrites(fn, { ...facts, at: this.#at, edit: this.#edit, report: this.#report });
    }
    if (this.#plan.diagnostics.length === 0) this.#planWraps(functions, facts);
    if (functions.size > 0 || this.#plan.edits.size > directives.length) this.#planImport();
    this.#plan.diagnostics.sort((a, b) => a.line - b.line || a.column - b.column);
    return this.#plan;
  }

  #factsOf(functions: Map<Syntax, Mark<N>>): FileFacts {
    const scopes = this.#scopes;
    const kindOf = (fn: Syntax): Kind | undefined => functions.get(fn)?.kind;
    const takesStep = (node: Syntax): boolean => {
      const callee = node.kind === "call" ? scopes.resolve(node.children[0]!) : undefined;
      return callee !== undefined && takesStepBody(callee);
    };
    const isStep = (fn: Syntax): boolean => kindOf(fn) === "step" || takesStep(fn.parent!);
    return { scopes, variables: new Variables(this.#file, scopes), kindOf, takesStep, isStep };
  }

  #planInstanceOf(): void {
    walk(this.#file, (node) => {
      if (node.kind === "operator" && node.text === "instanceof") this.#edit(node, { type: "instanceof" });
    });
  }

  #planWraps(functions: Map<Syntax, Mark<N>>, facts: FileFacts): void {
    const mentions = new Mentions(this.#file, facts);
    if (functions.size === 0 && (mentions.of(stepExports).length === 0 || this.#isCompiled())) return;
    planWraps(this.#file, {
      ...facts,
      mentions,
      steps: [...functions.keys()].filter((fn) => facts.kindOf(fn) === "step"),
      wrap: this.#edit,
      wrapDeclaration: this.#wrapDeclaration,
      wrapStep: (fn, captures) => {
        (this.#plan.edits.get(fn.source) as Durable<N>).captures = captures;
        if (fn.declared && captures.shell.length > 0) this.#wrapDeclaration(fn, captures.shell);
      },
    });
  }

  readonly #wrapDeclaration = (fn: Syntax<N>, captures: Capture<N>[]): void => {
    // Only its own case: esbuild makes such a function a `let` there, which the other cases can't read.
    const list = fn.parent!;
    if (list.kind === "block" || list.kind === "case") this.#hoist(list).closures.push({ name: fn.text!, captures });
  };

  /** Whether the file is this compiler's output, which has no directives left and still imports "perdure". */
  #isCompiled(): boolean {
    let found = false;
    walk(this.#file, (node) => {
      const module = node.kind === "call" ? this.#scopes.resolve(node)?.module : node.kind === "import" && node.text;
      return !(found ||= module === RUNTIME);
    });
    return found;
  }

  #planImport(): void {
    this.#hoist(this.#file);
    walk(this.#file, (node) => {
      if (node.kind !== "name") return;
      this.#plan.usesCommonJs ||= ["require", "module", "exports"].some((name) => this.#scopes.isGlobal(node, name));
    });
  }

  #planFunction(fn: Syntax<N>, mark: Mark<N>, handle: string): void {
    const method = fn.parent!.kind === "method" ? fn.parent : undefined;
    const usesSuper = method !== undefined && this.#ownUse(fn, (node) => node.kind === "super") !== undefined;
    const parameters = fn.children[0]!.children;
    const optional = parameters.findIndex(({ kind }) => kind === "assign" || kind === "spread");
    const durable: Durable<N> = {
      type: "function",
      site: this.#site(fn, mark),
      handle,
      form: formOf(fn, mark.kind === "workflow" || usesSuper),
      name: propertyName(fn),
      length: optional < 0 ? parameters.length : optional,
      unbound: fn.declared === true && fn.text === undefined,
      usesSuper,
      key: method && keyOf(method),
      private: method?.children[0]!.kind === "private",
      static: method !== undefined && isStaticMethod(method),
      decorated: method?.decorated === true,
    };
    this.#edit(fn, durable);
    if (fn.declared) this.#hoist(statementsAround(fn)).functions.push(durable);
    if (durable.form === "method") this.#planMethod(method!, durable);

    const use = usesSuper && this.#ownUse(fn, (node) => this.#scopes.isGlobal(node, "arguments"));
    if (use) this.#report(use, problems.argumentsWithSuper(mark.kind));
  }

  #site(fn: Syntax<N>, { kind, anchor }: Mark<N>): Site {
    const method = fn.parent!.kind === "method" ? fn.parent : undefined;
    // A method's key, since its decorators may stand on lines of their own.
    const start = method?.children[0] ?? fn;
    const names = new Names(this.#scopes, defaultExportName(this.#locate(start.source).file));
    if (kind === "step") return { kind, name: names.ofStep(fn), at: this.#at(start) };

    const name = names.of(fn);
    const isMember = ["method", "field", "property"].includes(fn.parent!.kind);
    if (name === undefined && !isMember) this.#report(anchor, problems.unnamedWorkflow());
    const site: Site = { kind, name: name ?? "", at: this.#at(start), fingerprint: fingerprint(fn, this.#scopes) };
    const namesakes = this.#workflowNames.filter((earlier) => earlier === site.name).length;
    this.#workflowNames.push(site.name);
    site.origin = originOf(this.#locate(start.source).file, namesakes);
    return method ? { ...site, method: isStaticMethod(method) ? "static" : "instance" } : site;
  }

  #planMethod(method: Syntax<N>, durable: Durable): void {
    const node = method.parent!;
    const form = node.kind === "object" ? "object" : node.declared ? "classDeclaration" : "classExpression";
    const planned = this.#plan.edits.get(node.source) as Owner | undefined;
    const owner = planned ?? { type: "owner", form, binding: node.text, name: propertyName(node), methods: [] };
    owner.methods.push(durable);
    this.#edit(node, owner);

    if (form === "classDeclaration") return void this.#hoist(statementsAround(node)).functions.push(durable);
    // The literal is about to be wrapped in an arrow, and its methods read back from it by key.
    const suspension = planned ? undefined : suspensionIn(node);
    if (suspension) this.#report(suspension, problems.suspendingOwner(durable.site.kind));
    const later = form === "object" ? node.children.slice(node.children.indexOf(method) + 1) : [];
    const replacing = later.find(
      (member) => member.kind === "spread" || (durable.key && keyOf(member) === durable.key),
    );
    if (replacing) this.#report(replacing, problems.replaceableMethod(durable.site.kind));
  }

  /** The first `this`, `super` or `arguments` of the function itself that passes the test. */
  #ownUse(fn: Syntax<N>, test: (node: Syntax<N>) => boolean): Syntax<N> | undefined {
    let found: Syntax<N> | undefined;
    walk(fn, (node) => {
      if (test(node) && receiverOf(node) === fn) found ??= node;
    });
    return found;
  }

  #hoist(statements: Syntax<N>): Hoist<N> {
    if (!this.#plan.edits.has(statements.source))
      this.#edit(statements, { type: "hoist", functions: [], closures: [] });
    return this.#plan.edits.get(statements.source) as Hoist<N>;
  }

  readonly #edit = (node: Syntax<N>, edit: Edit<N>): void => {
    this.#plan.edits.set(node.source, edit);
  };

  readonly #report: Report<N> = (node, problem) => {
    this.#plan.diagnostics.push({ ...problem, ...this.#locate(node.source), node: node.source });
  };

  readonly #at = (node: Syntax<N>): string => {
    const { file, line } = this.#locate(node.source);
    if (!this.#paths.has(file)) this.#paths.set(file, packagePath(file));
    return `${this.#paths.get(file)}:${line}`;
  };
}

function formOf(fn: Syntax, needsOwner: boolean): Durable["form"] {
  const parent = fn.parent!;
  if (parent.kind === "method") return needsOwner || parent.parent!.kind === "class" ? "method" : "property";
  if (fn.declared) return statementsAround(fn).kind === "file" ? "topLevel" : "nested";
  return fn.arrow ? "arrow" : fn.text === undefined ? "anonymous" : "named";
}

function isStaticMethod(method: Syntax): boolean {
  return method.static === true || method.parent!.kind === "object";
}

function statementsAround<N>(declaration: Syntax<N>): Syntax<N> {
  return enclosing(declaration, ({ kind }) => kind === "file" || kind === "block" || kind === "case")!;
}

function suspensionIn<N>(literal: Syntax<N>): Syntax<N> | undefined {
  let found: Syntax<N> | undefined;
  walk(literal, (node) => {
    if (node.kind === "await" || node.kind === "yield") found ??= node;
    return !isFunction(node);
  });
  return found;
}
