import { PerdureError } from "../../runtime/base/errors.js";

/** The `CODE: message` of the PerdureError that a call must throw. */
export function refusal(call: () => unknown): string {
  try {
    call();
  } catch (error) {
    if (error instanceof PerdureError) return `${error.code}: ${error.message}`;
    throw error;
  }
  throw new Error("The call was not refused.");
}
