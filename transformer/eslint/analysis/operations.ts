// Where workflow code starts a step, a child workflow, a wait or anything else that is journaled.

import { takesStepBody } from "../../rules/checks/nondeterministic-apis.js";
import { type Syntax, isFunction, keyOf, walk } from "../../rules/outline-types.js";
import { bindingOf, markOf } from "../project/source-file.js";
import { isArgument, isCallee, isNamed, methodOf } from "./syntax-questions.js";
import { isStepBody } from "./step-code.js";
import type { Values } from "./expression-values.js";

/** The exports of "perdure", besides the two that take a step's body, whose promise a workflow should await. */
const AWAITED = new Set(
  "sleep receive until wait waitFirst map shield start send sendMany resumeHook setEvent getEvent writeStream closeStream".split(
    " ",
  ),
);

export class Operations {
  readonly #values: Values;
  readonly #sites = new Map<Syntax, Syntax[]>();
  readonly #started = new Map<Syntax, Syntax[]>();

  constructor(values: Values) {
    this.#values = values;
  }

  /** What calling this starts, if the project shows it. */
  kindOf(callee: Syntax): "step" | "workflow" | "operation" | undefined {
    const reference = this.#values.referenceOf(callee);
    if (reference && takesStepBody(reference)) return "step";
    if (AWAITED.has(this.#values.perdureExportOf(callee) ?? "")) return "operation";
    if (this.isRemoteCall(callee)) return "operation";
    const fn = this.#values.functionOf(callee);
    return fn && markOf(fn);
  }

  /** What made this, if it is a request or a query. */
  definedBy(node: Syntax): "defineRequest" | "defineQuery" | undefined {
    const made = this.#values.of(node)?.node;
    const name = made?.kind === "call" ? this.#values.perdureExportOf(made.children[0]!) : undefined;
    return name === "defineRequest" || name === "defineQuery" ? name : undefined;
  }

  /** Whether this is the `add.call` of a request or a query. */
  isRemoteCall(callee: Syntax): boolean {
    return callee.kind === "member" && keyOf(callee) === "call" && this.definedBy(callee.children[0]!) !== undefined;
  }

  /** The names in a piece of code that start an operation, themselves or through helpers. `shield` hides its own. */
  within(code: Syntax): Syntax[] {
    return this.#sitesIn(code).filter((site) => this.startedBy(site).length > 0);
  }

  /** The operations that calling this starts: itself, or those in the helpers that it reaches. */
  startedBy(callee: Syntax): Syntax[] {
    if (this.kindOf(callee) || this.isRunResult(callee)) return [callee];
    const start = this.#values.functionOf(callee);
    if (!start) return [];
    if (!this.#started.has(start)) {
      const started: Syntax[] = [];
      const helpers = new Set([start]);
      for (const helper of helpers) {
        for (const site of this.#sitesIn(helper)) {
          if (this.kindOf(site) || this.isRunResult(site)) started.push(site);
          else helpers.add(this.#values.functionOf(site)!);
        }
      }
      this.#started.set(start, started);
    }
    return this.#started.get(start)!;
  }

  /** Whether this is the `run.result` of a run that `start` gave. */
  isRunResult(callee: Syntax): boolean {
    if (!isCallee(callee) || methodOf(callee.parent!) !== "result") return false;
    const run = bindingOf(callee.children[0]!)?.value ?? callee.children[0]!;
    const call = run.kind === "await" ? run.children[0]! : undefined;
    return call?.kind === "call" && this.#values.perdureExportOf(call.children[0]!) === "start";
  }

  isShield(call: Syntax): boolean {
    return call.kind === "call" && this.#values.perdureExportOf(call.children[0]!) === "shield";
  }

  /** The operations and helpers that the code calls, or hands to a method such as `map` or `then`. */
  #sitesIn(code: Syntax): Syntax[] {
    if (this.#sites.has(code)) return this.#sites.get(code)!;
    const sites: Syntax[] = [];
    walk(code, (node) => {
      if (this.isShield(node) || isStepBody(node, this.#values)) return false;
      if (isFunction(node)) return node === code || !(markOf(node) || isNamed(node));
      if (node.kind !== "name" && node.kind !== "member") return true;
      const isUsed = isCallee(node) || (isArgument(node) && node.parent!.children[0]!.kind === "member");
      if (isUsed && (this.kindOf(node) || this.isRunResult(node) || this.#values.functionOf(node))) sites.push(node);
      return true;
    });
    this.#sites.set(code, sites);
    return sites;
  }
}
