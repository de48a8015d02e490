import { types } from "node:util";
import { kindOf } from "./value-kinds.js";

/** Whether a frozen object can never change. What is frozen stays so, and so does the answer. */
const verdicts = new WeakMap<object, boolean>();

/** Whether this is frozen plain data, all the way down to what no copy would enter. It needs no copy then. */
export function isConstant(value: object): boolean {
  if (Object.isExtensible(value)) return false;
  if (!verdicts.has(value)) judge(value);
  return verdicts.get(value)!;
}

/** Finds the parts that can change, and then all that holds one. It works from lists, so depth and cycles do no harm. */
function judge(root: object): void {
  const holders = new Map<object, object[]>([[root, []]]);
  const changing = new Set<object>();
  for (const object of holders.keys()) {
    const parts = verdicts.get(object) === true ? [] : fixedParts(object);
    if (!parts) changing.add(object);
    for (const part of parts ?? []) {
      if (!holders.has(part)) holders.set(part, []);
      holders.get(part)!.push(object);
    }
  }
  for (const object of changing) for (const holder of holders.get(object)!) changing.add(holder);
  for (const object of holders.keys()) verdicts.set(object, !changing.has(object));
}

/** The objects that this one holds, or undefined if it can change itself. */
function fixedParts(object: object): object[] | undefined {
  const kind = types.isProxy(object) ? undefined : kindOf(object);
  if (kind === undefined) return [];
  if ((kind !== "object" && kind !== "bare" && kind !== "array") || !Object.isFrozen(object)) return undefined;
  const properties = Object.values(Object.getOwnPropertyDescriptors(object));
  if (properties.some(({ get }) => get)) return undefined;
  return properties.map(({ value }) => value as object).filter((value) => typeof value === "object" && value !== null);
}
