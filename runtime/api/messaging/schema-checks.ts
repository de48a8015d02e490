import type { StandardSchemaV1 } from "@standard-schema/spec";
import { PerdureError } from "../../base/errors.js";
import { describeIssues } from "../../process/workflows/input-validation.js";

/** The value as the schema gives it back. `what` begins the error's message. */
export async function applySchema(schema: StandardSchemaV1, value: unknown, what: string): Promise<unknown> {
  let result: StandardSchemaV1.Result<unknown>;
  try {
    result = await schema["~standard"].validate(value);
  } catch (error) {
    result = { issues: [{ message: error instanceof Error ? error.message : "it threw" }] };
  }
  if (!result.issues) return result.value;
  throw new PerdureError(
    "INVALID_INPUT",
    `${what} does not fit its schema: ${describeIssues(result.issues)}. Correct it and send it again.`,
  );
}
