import { isDeepStrictEqual } from "node:util";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { escapeControls } from "../../base/argument-checks.js";
import { copyPlain, decode, encode } from "../../codec/index.js";
import { PerdureError } from "../../base/errors.js";

const ISSUES_SHOWN = 5;

export function encodeInput(args: readonly unknown[], workflow: string): string {
  return encode(args, `the arguments of workflow ${workflow}`);
}

/**
 * Checks stored arguments, and gives them as the schemas return them: with their defaults, for example. `earlier` are
 * those that the run had before `continueAsNew`.
 */
export async function validateInput(
  input: string,
  schemas: readonly StandardSchemaV1[],
  workflow: string,
  earlier?: string,
): Promise<string> {
  const args = decode(input) as unknown[];
  for (const [index, schema] of schemas.entries()) {
    const result = await (earlier === undefined
      ? schema["~standard"].validate(args[index])
      : validateAgain(schema, args[index], (decode(earlier) as unknown[])[index]));
    if (!result.issues) {
      args[index] = result.value;
      continue;
    }
    throw new PerdureError(
      "INVALID_INPUT",
      `Argument ${index + 1} of workflow ${workflow} does not fit its schema: ${describeIssues(result.issues)}. Correct it and start the run again.`,
    );
  }
  return encodeInput(args, workflow);
}

/**
 * What a workflow passes to `continueAsNew` is made of what it was given, which has been through the schema. A schema
 * that only checks, tidies and fills in can be applied again. One that turns dollars into cents, or text into a Date,
 * must not be: it shows itself by changing or refusing its own output, and then only adds what is missing.
 */
async function validateAgain(
  schema: StandardSchemaV1,
  given: unknown,
  earlier: unknown,
): Promise<StandardSchemaV1.Result<unknown>> {
  const result = await tryOn(schema, given);
  const converts = !(await keeps(schema, earlier)) || (!result.issues && !(await keeps(schema, result.value)));
  if (!converts) return result;
  return { value: result.issues ? given : fillIn(given, result.value) };
}

/** On a copy, as a schema may change what it is given. It may also throw on a value of a type that it never expected. */
async function tryOn(schema: StandardSchemaV1, value: unknown): Promise<StandardSchemaV1.Result<unknown>> {
  try {
    return await schema["~standard"].validate(copyPlain([value])[0]);
  } catch (error) {
    return { issues: [{ message: error instanceof Error ? error.message : "it threw" }] };
  }
}

async function keeps(schema: StandardSchemaV1, value: unknown): Promise<boolean> {
  const result = await tryOn(schema, value);
  return !result.issues && isDeepStrictEqual(result.value, value);
}

/** A part of `given` that is missing, or of another type than the schema makes of it, has not been converted yet. */
function fillIn(given: unknown, converted: unknown): unknown {
  const type = typeOf(given);
  if (type !== typeOf(converted)) return converted;
  if (Array.isArray(given)) {
    const items = converted as unknown[];
    return given.length === items.length ? given.map((item, index) => fillIn(item, items[index])) : given;
  }
  if (type !== Object.prototype) return given;
  const own = new Map(Object.entries(given as object));
  for (const [key, value] of Object.entries(converted as object)) own.set(key, fillIn(own.get(key), value));
  return Object.fromEntries(own);
}

function typeOf(value: unknown): unknown {
  return value === null || value === undefined ? value : Object.getPrototypeOf(value);
}

export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  return escapeControls(issues.slice(0, ISSUES_SHOWN).map(describe).join("; "));
}

function describe({ message, path = [] }: StandardSchemaV1.Issue): string {
  const place = path.map((part) => String(typeof part === "object" ? part.key : part)).join(".");
  return place ? `${place}: ${message}` : message;
}
