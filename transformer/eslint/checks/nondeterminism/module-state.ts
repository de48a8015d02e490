// Finds reads and writes of state that outlives a run.

import { type Binding, isModuleLevel } from "../../../rules/analysis/scopes.js";
import { type Syntax, walk } from "../../../rules/outline-types.js";
import { isCollection } from "../../../rules/analysis/writes.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { judgeValue } from "../../analysis/result-flow.js";
import { type SourceFile, bindingOf, fileOf, textOf } from "../../project/source-file.js";
import { isWorkflowText } from "../../analysis/reached-helpers.js";
import { contains, isBeingBound, methodOf } from "../../analysis/syntax-questions.js";
import { Values, sharedRootOf } from "../../analysis/expression-values.js";
import { writesBy } from "../../analysis/writes.js";
import { isLazyFill } from "./lazy-initialisation.js";

interface Write {
  target: Syntax;
  /** Absent for a variable. */
  object?: Syntax;
  /** The file itself shows that it is one. */
  isPlain: boolean;
}

/** What this node changes outside the run. */
export function stateWritesAt(node: Syntax, analysis: Analysis): Finding[] {
  const { reach, values } = analysis;
  return writesOf(node, values)
    .filter(({ target, object }) => (object ? reach.isShared(object) : sharedRootOf(target) === target))
    .map(({ target, isPlain }) => {
      const reference = target.kind === "member" || !bindingOf(target) ? values.referenceOf(target) : undefined;
      const isFetch = !reference?.module && /^((globalThis|global)\.)?fetch$/.test(reference?.path.join(".") ?? "");
      const isMemo = storesOutcome(node, analysis);
      return {
        node: target,
        messageId: isFetch ? "globalFetch" : isMemo ? "memoised" : "write",
        data: { name: textOf(target) },
        verdict(route) {
          if (!isMemo && isLazyGetter(node)) return undefined;
          if ((route.direct && isPlain) || isFetch || (isMemo && isLazyFill(node))) return "wrong";
          return isMemo || !isLazyFill(node) ? "risk" : undefined;
        },
      };
    });
}

/** The read of a module's variable that changes. */
export function stateReadAt(node: Syntax, analysis: Analysis): Finding | undefined {
  if ((node.kind !== "name" && node.kind !== "member") || isBeingBound(node)) return undefined;
  const declared = analysis.values.declarationOf(node) ?? node;
  const binding = bindingOf(declared);
  const writes = binding && isModuleLevel(binding.scope) ? changingIn(fileOf(declared)).get(binding) : undefined;
  if (!writes) return undefined;
  return {
    node,
    messageId: "read",
    data: { name: textOf(node) },
    verdict(route) {
      if (writes.every((write) => isLazyGetter(write) && !storesOutcome(write, analysis))) return undefined;
      if (route.direct && declared === node) return "wrong";
      // What is filled from a step is reported where that is done.
      const isSteady = (write: Syntax): boolean =>
        isModuleLevel(write) || (isLazyFill(write) && !contains(write, ({ kind }) => kind === "await"));
      return writes.every(isSteady) ? undefined : judgeValue(node, route, analysis) && "risk";
    },
  };
}

/** `const getClient = () => (client ??= new Client())`: a helper that makes a variable's one value on its first use. */
function isLazyGetter(write: Syntax): boolean {
  if (write.kind !== "assign" || write.children[0]!.kind !== "name" || isWorkflowText(write)) return false;
  return isLazyFill(write) && !contains(write, ({ kind }) => kind === "await");
}

/** Whether a write stores a step's promise or result. */
function storesOutcome(write: Syntax, { operations }: Analysis): boolean {
  if (write.kind !== "assign" && methodOf(write) !== "set") return false;
  if (write.kind === "assign" && !/^(\?\?|\|\|)?=$/.test(write.text!)) return false;
  const value = write.children.at(-1)!;
  const made = bindingOf(value)?.value ?? value;
  return made.kind !== "function" && operations.within(made).length > 0;
}

const changing = new WeakMap<SourceFile, Map<Binding | undefined, Syntax[]>>();

/** A file's variables that are reassigned anywhere, or whose literal a function changes, each with those writes. */
function changingIn(file: SourceFile): Map<Binding | undefined, Syntax[]> {
  if (changing.has(file)) return changing.get(file)!;
  const found = new Map<Binding | undefined, Syntax[]>();
  // The answer is kept with the file, so it must not depend on another.
  const values = new Values();
  walk(file.root, (node) => {
    for (const { target, object, isPlain } of writesOf(node, values)) {
      const root = object ? sharedRootOf(object) : target;
      if (root?.kind !== "name" || !isPlain || (object && (isModuleLevel(node) || !isData(root, values)))) continue;
      found.set(bindingOf(root), [...(found.get(bindingOf(root)) ?? []), node]);
    }
  });
  changing.set(file, found);
  return found;
}

function writesOf(node: Syntax, values: Values): Write[] {
  let isPlain = true;
  const madeBy = (object: Syntax): Syntax | undefined => {
    const made = values.of(object);
    isPlain = !made?.inferred;
    return made?.node;
  };
  return writesBy(node, madeBy).map((write) => ({ ...write, isPlain }));
}

function isData(name: Syntax, values: Values): boolean {
  const made = values.of(name);
  if (!made || made.inferred) return false;
  if (made.node.kind !== "object") return isCollection(made.node, fileOf(name).scopes);
  // An object with methods is a service, which workflows use for its steps.
  return made.node.children.every((member) => member.children[1]?.kind !== "function");
}
