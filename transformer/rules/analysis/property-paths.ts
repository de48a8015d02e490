// How far a use of a variable can be followed without running anything: in `order.lines[index].sku.trim()`, from
// `order` to `trim`.

import type { Scopes } from "./scopes.js";
import { type Syntax, keyOf } from "../outline-types.js";
import { isCallee, roleOf } from "./variables.js";
import { isMutatedByCall } from "./writes.js";

/** A key that is known when compiling, or the expression that gives it. */
export type Key<N> = string | { expression: N };

export interface Access<N> {
  /** One spelling for all the ways to write it. Digests are stored under it, so it must never change. */
  name: string;
  /** For `this.#paid`: no key can stand for a private field, so the path starts behind it. */
  field?: string;
  path: Key<N>[];
  /** The expression that the name stands for. */
  end: Syntax<N>;
}

export interface AccessContext {
  /** Whether a computed key may be read from this name or `this`, outside the function that holds it. */
  isSteady(root: Syntax): boolean;
  /** Whether this `#name` is a field, and not a method or an accessor. */
  isField(key: Syntax): boolean;
}

/** Follows a name, `this` or `super` up through its members. It stops at an object whose member is assigned. */
export function accessFrom<N>(root: Syntax<N>, context: AccessContext): Access<N> {
  const access: Access<N> = { name: root.kind === "name" ? root.text! : "this", path: [], end: root };
  while (root.kind !== "super" && extend(access, context));
  return access;
}

function extend<N>(access: Access<N>, context: AccessContext): boolean {
  const member = access.end.parent!;
  if (member.kind !== "member" || member.children[0] !== access.end) return false;
  const key = member.children[1]!;
  if (key.kind === "private") {
    if (access.end.kind !== "this" || !context.isField(key)) return false;
    Object.assign(access, { name: `this.${key.text}`, field: key.text, end: member });
    return true;
  }
  if (roleOf(member) === "assigned" || isMutatedByCall(access.end)) return false;

  const call = member.parent!;
  const isLookUp = isCallee(member) && call.children.length === 2 && /^(?:get|has)$/.test(keyOf(member) ?? "");
  const argument = isLookUp ? spell(call.children[1]!, context) : undefined;
  if (argument !== undefined) {
    access.path.push(key.text!, { expression: call.children[1]!.source });
    Object.assign(access, { name: `${access.name}.${key.text}(${argument})`, end: call });
    return false;
  }

  const suffix = key.kind === "string" ? spellKey(key.text!) : spell(key, context);
  if (suffix === undefined) return false;
  access.path.push(key.kind === "string" ? key.text! : { expression: key.source });
  Object.assign(access, { name: access.name + (key.kind === "string" ? suffix : `[${suffix}]`), end: member });
  return true;
}

/** Whether the code around an access assigns it, or changes the object that it gives. */
export function isChanged({ end }: Access<unknown>, scopes: Scopes): boolean {
  if (roleOf(end) === "assigned") return true;
  // Past the end of the path too: `rows[next()].total = 0` changes something in `rows`.
  for (let node = end; ; node = node.parent!) {
    if (roleOf(node) === "assigned" || isMutatedByCall(node, scopes)) return true;
    if (node.parent!.kind !== "member" || node.parent!.children[0] !== node) return false;
  }
}

/** The text of a key that is a literal, or a plain path from a steady variable. */
function spell(node: Syntax, context: AccessContext): string | undefined {
  if (node.kind === "string") return JSON.stringify(node.text);
  if (node.kind === "other") return /^number (.*)/.exec(node.text!)?.[1];
  let root = node;
  while (root.kind === "member") root = root.children[0]!;
  if ((root.kind !== "name" && root.kind !== "this") || !context.isSteady(root)) return undefined;
  const { name, end } = accessFrom(root, context);
  return end === node ? name : undefined;
}

function spellKey(key: string): string {
  if (/^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(key)) return `.${key}`;
  return `[${/^(?:0|[1-9]\d*)$/.test(key) ? key : JSON.stringify(key)}]`;
}
