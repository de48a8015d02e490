// A step starts only once the journal is committed, and by then the workflow has gone on:
//
//   parts.push(step("part", () => Math.min(left, 100)));
//   left -= 100;
//
// So the runtime is told which of the variables around it a function uses, and how to read and set them.
// runtime/engine/inputs/captures.ts has the shape that this becomes.

import { type Access, type AccessContext, type Key, accessFrom, isChanged } from "../analysis/property-paths.js";
import type { Kind } from "../directives.js";
import { type Binding, type Scopes, isModuleLevel } from "../analysis/scopes.js";
import { type Syntax, enclosing, isFunction, isWithin, keyOf, receiverOf, walk } from "../outline-types.js";
import { type Variables, isArgument, isCallee, roleOf } from "../analysis/variables.js";

export interface Capture<N> {
  name: string;
  /** A mention of the variable. Absent for `this`. */
  variable?: N;
  /** The `#private` field of `this` that takes a variable's place. */
  field?: string;
  path: Key<N>[];
  settable: boolean;
  written: boolean;
  outer: boolean;
}

/** What is known of a file. */
export interface FileFacts {
  scopes: Scopes;
  variables: Variables;
  /** A function's directive, if it has one. */
  kindOf(fn: Syntax): Kind | undefined;
  /** Whether a function has "use step", or is a literal that is passed to `step` or `transaction`. */
  isStep(fn: Syntax): boolean;
  /** Whether a node is a call of `step` or `transaction`. */
  takesStep(node: Syntax): boolean;
}

/** One capture for each distinct path, in order of first use. `withOwnThis` is for the body of a step's method. */
export function capturesOf<N>(fn: Syntax<N>, facts: FileFacts, withOwnThis = false): Capture<N>[] {
  const { scopes, variables } = facts;
  const free = variables.freeIn(fn).filter((root) => isCapturable(root, facts)) as Syntax<N>[];
  const roots = withOwnThis ? [...free, ...ownThisOf(fn)] : free;
  if (roots.length === 0) return [];

  const withoutKeys = contextOf([]);
  const changes = roots.filter((root) => isChanged(accessFrom(root, withoutKeys), scopes));
  const changed = new Set(changes.map((root) => root.text));
  // A key that the function changes says nothing about the entry that it will use.
  const context = contextOf(roots.filter((root) => root.kind !== "name" || !changed.has(root.text)));
  const captures = new Map<string, Capture<N>>();
  const add = (capture: Capture<N>): void => {
    if (!captures.get(capture.name)?.written) captures.set(capture.name, capture);
  };

  for (const root of roots) {
    const access = accessFrom(root, context);
    const { name, field, path } = access;
    const written = isChanged(access, scopes);
    const outer = mayOutliveRun(variables.homeOf(root)!, fn, facts);
    if (root.kind === "name") {
      const binding = scopes.bindingOf(root)!;
      if (changed.has(root.text) && isOnlyFor(fn, binding, changes, facts)) continue;
      const settable = variables.isReassigned(binding);
      const isState = (settable || changed.has(root.text)) && isMadeByFactory(fn, facts);
      add({ name, variable: root.source, path, settable, written, outer: outer || isState });
      continue;
    }
    add({ name, field, path, settable: field !== undefined && isAssigned(field, root), written, outer });
    if (!facts.kindOf(fn) && !mayRunMethod(access)) continue;
    for (const field of privateFieldsOf(receiverOf(root)!)) {
      add({ name: `this.${field}`, field, path: [], settable: isAssigned(field, root), written: false, outer });
    }
  }
  return [...captures.values()];
}

/** Each `this` and `super` that stands for the function's own receiver. */
export function ownThisOf<N>(fn: Syntax<N>): Syntax<N>[] {
  const found: Syntax<N>[] = [];
  walk(fn, (node) => {
    if ((node.kind === "this" || node.kind === "super") && receiverOf(node) === fn) found.push(node);
  });
  return found;
}

function contextOf(steadyRoots: Syntax[]): AccessContext {
  const steady = new Set(steadyRoots);
  return {
    isSteady: (root) => steady.has(root),
    isField: (key) => privateMember(key.text!, key)?.kind === "field",
  };
}

/** Not a global, nor what exists once for the whole module. An enum is constant, and may be gone when the code runs. */
function isCapturable(root: Syntax, { scopes, variables }: FileFacts): boolean {
  const home = variables.homeOf(root);
  if (!home) return false;
  if (root.kind === "name") return !isModuleLevel(home) && !variables.isEnum(scopes.bindingOf(root)!);
  return (home.kind === "field" && !home.static) || !isModuleLevel(home);
}

/** Whether nothing but this function can tell that it changes the variable, as with a step's count of its attempts. */
function isOnlyFor(fn: Syntax, binding: Binding, changes: Syntax[], { scopes, variables, isStep }: FileFacts): boolean {
  if (!variables.usesOf(binding).every((use) => isWithin(use, fn))) return false;
  // `const next = () => count++` shares its count among all that call it.
  const own = variables.bindingFor(fn);
  if (!isStep(fn) && !isArgument(fn) && (!own || variables.usesOf(own).length > 1)) return false;
  // An object that came from elsewhere, as a parameter's does, has other names.
  const isMadeHere = binding.path?.length === 0 && ["array", "object", "new"].includes(binding.value!.kind);
  return isMadeHere || changes.every((root) => scopes.bindingOf(root) !== binding || roleOf(root) === "assigned");
}

/**
 * The variables of the function around `fn` are taken to be made for one run. So are those further out, as long as
 * each function on the way is used up by the call that made it.
 */
function mayOutliveRun(home: Syntax, fn: Syntax, facts: FileFacts): boolean {
  if (isWithin(home, fn) || isInWorkflow(home, facts)) return false;
  for (let left = hostOf(fn); left && !isWithin(home, left); left = hostOf(left)) {
    const isLocal = isFunction(left) && facts.variables.bindingFor(left) !== undefined;
    if (!isArgument(left) && !isCallee(left) && !(isLocal && hostOf(left)?.async)) return true;
  }
  return false;
}

/** A step that is returned, or is a member of something, may serve many runs. What changes around it is their state. */
function isMadeByFactory(fn: Syntax, facts: FileFacts): boolean {
  if (facts.kindOf(fn) !== "step" || isInWorkflow(fn, facts)) return false;
  const own = facts.variables.bindingFor(fn);
  return (own ? facts.variables.usesOf(own) : [fn]).some((use) => !isCallee(use) && !isArgument(use));
}

function isInWorkflow(node: Syntax, { kindOf }: FileFacts): boolean {
  return kindOf(node) === "workflow" || enclosing(node, (outer) => kindOf(outer) === "workflow") !== undefined;
}

function hostOf(node: Syntax): Syntax | undefined {
  return enclosing(node, ({ kind }) => kind === "function" || kind === "field" || kind === "staticBlock");
}

/** Whether `this` is handed on or has a method called, so that code elsewhere may read its private fields. */
function mayRunMethod({ field, path, end }: Access<unknown>): boolean {
  return field === undefined && (path.length === 0 || (path.length === 1 && isCallee(end)));
}

/** The `#private` fields that each instance has, where the receiver is a member of a class. */
function privateFieldsOf(receiver: Syntax): string[] {
  const member = isFunction(receiver) ? receiver.parent! : receiver;
  if (member.parent?.kind !== "class" || member.static || member.kind === "staticBlock") return [];
  return (
    member.parent.children
      .filter((field) => field.kind === "field" && !field.static && field.children[0]!.kind === "private")
      .map((field) => keyOf(field)!)
      // tsc makes these for `accessor`.
      .filter((name) => !name.endsWith("_accessor_storage"))
  );
}

/** The declaration that a `#name` means at a node. */
function privateMember(name: string, at: Syntax): Syntax | undefined {
  const declares = ({ kind, children: [key] }: Syntax): boolean =>
    (kind === "field" || kind === "method") && key!.kind === "private" && key!.text === name;
  return enclosing(at, ({ kind, children }) => kind === "class" && children.some(declares))?.children.find(declares);
}

function isAssigned(field: string, at: Syntax): boolean {
  let assigned = false;
  walk(privateMember(field, at)!.parent!, (node) => {
    assigned ||= node.kind === "private" && node.text === field && roleOf(node.parent!) === "assigned";
  });
  return assigned;
}
