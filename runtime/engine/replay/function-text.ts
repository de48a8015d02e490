// `step("load", () => load("payer"))` and `step("load", () => load("payee"))` read nothing, and differ only in their text.
import { ValueDigest, type Visitor } from "../inputs/value-digest.js";

/** The part of a recorded identity that holds it. No call's own identity has this part, so an edit is no changed call. */
export const TEXT = "()";

const NOTHING: Visitor = { instance: () => false, content: () => false, function() {} };

export function textDigestOf(fn: object, editable: unknown): number {
  const digest = new ValueDigest(NOTHING).add(Function.prototype.toString.call(fn));
  return (editable === undefined ? digest : digest.add(editable)).value;
}
