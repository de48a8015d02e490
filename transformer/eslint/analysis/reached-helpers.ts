// Which code runs as part of a file's workflows: their own text, and the helpers that they reach in any file.

import { type Syntax, enclosing, isFunction, keyOf, receiverOf, walk } from "../../rules/outline-types.js";
import { type SourceFile, fileOf, markOf } from "../project/source-file.js";
import { isArgument, isBeingBound, isNamed, isReturned } from "./syntax-questions.js";
import { isHandedToStep, isStepBody } from "./step-code.js";
import { type Value, type Values, membersOf, sharedRootOf } from "./expression-values.js";

/** A place that uses a helper: calls it, constructs it or hands it on. */
export interface Link {
  site: Syntax;
  /** The function, or the field's initial value, in which the site is. */
  from: Syntax;
  to: Syntax;
  inferred?: boolean;
}

export class Reach {
  /** Every node that runs in a workflow, parents first, with the workflow or helper whose code it is. */
  readonly nodes = new Map<Syntax, Syntax>();
  /** The workflows and helpers, each with the places that use it. */
  readonly links = new Map<Syntax, Link[]>();
  /** Methods and fields whose `this` outlives a run. */
  readonly #sharedReceivers = new Set<Syntax | undefined>();
  readonly #pending: Syntax[] = [];
  readonly #linted: SourceFile;
  readonly #values: Values;

  constructor(linted: SourceFile, values: Values) {
    this.#linted = linted;
    this.#values = values;
    for (const [fn, { kind }] of linted.marks) {
      if (kind !== "workflow") continue;
      this.#sharedReceivers.add(fn.arrow ? receiverOf(fn) : fn);
      this.links.set(fn, []);
      this.#pending.push(fn);
    }
    for (const code of this.#pending) walk(code, (node) => this.#visit(node, code));
  }

  /** Whether the object that an expression stands for outlives the run. */
  isShared(node: Syntax): boolean {
    const root = sharedRootOf(node);
    return root !== undefined && (root.kind === "name" || this.#sharedReceivers.has(receiverOf(root)));
  }

  #visit(node: Syntax, code: Syntax): boolean {
    if (node !== code && this.#runsElsewhere(node)) return false;
    if (!this.nodes.has(node)) this.nodes.set(node, code);
    if (node.kind === "new" || (node.kind === "call" && node.children[0]!.kind === "super")) {
      this.#construct(this.#values.of(node.kind === "new" ? node : node.children[0]), node, code);
    } else if ((node.kind === "name" && !isBeingBound(node)) || node.kind === "member") {
      for (const { node: to, inferred } of this.#values.candidatesOf(node)) {
        if (!isFunction(to)) continue;
        this.#add({ site: node, from: code, to, inferred }, node.kind === "member" && this.isShared(node.children[0]!));
      }
    }
    return true;
  }

  #runsElsewhere(node: Syntax): boolean {
    if (isStepBody(node, this.#values)) return true;
    if (!isFunction(node)) return !!this.#values.functionOf(node) && isHandedToStep(node, this.#values);
    if (markOf(node) || isNamed(node) || isHandedToStep(node, this.#values)) return true;
    return fileOf(node) !== this.#linted && !isWorkflowText(node) && isMadeForLater(node);
  }

  #construct(value: Value | undefined, site: Syntax, from: Syntax): void {
    const seen = new Set<Syntax>();
    for (; value?.instance && !seen.has(value.node); value = this.#values.baseOf(value)) {
      seen.add(value.node);
      for (const member of membersOf(value)) {
        const to = member.children[1]!;
        if (member.kind === "field" ? !isFunction(to) : keyOf(member) === "constructor")
          this.#add({ site, from, to, inferred: value.inferred }, false);
      }
    }
  }

  #add(link: Link, shared: boolean): void {
    const code = link.to;
    if (markOf(code)) return;
    const receiver = code.arrow ? receiverOf(code) : code;
    // What it calls on `this` is looked at again, once `this` is known to be shared.
    const newlyShared = shared && !this.#sharedReceivers.has(receiver);
    if (newlyShared) this.#sharedReceivers.add(receiver);
    if (!this.links.has(code) || newlyShared) this.#pending.push(code);
    const links = this.links.get(code) ?? [];
    this.links.set(code, links);
    if (!links.some(({ site }) => site === link.site)) links.push(link);
  }
}

/** Whether the compiler rewrites this node: it does so in a workflow's own text only. */
export function isWorkflowText(node: Syntax): boolean {
  const { marks } = fileOf(node);
  return enclosing(node, (outer) => marks.get(outer)?.kind === "workflow") !== undefined;
}

/** What a factory makes runs where it is called, which may be in a step only. */
function isMadeForLater(fn: Syntax): boolean {
  const parent = fn.parent!;
  if (["method", "property", "field"].includes(parent.kind)) return !isArgument(parent.parent!);
  return isReturned(fn);
}
