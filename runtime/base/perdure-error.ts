// Apart from errors.ts so that the checks which its classes use can throw this one.

/** What went wrong, as a word that never changes. `docs/errors.md` explains each. */
export type ErrorCode =
  | "CANCELLED"
  | "CONFLICT"
  | "DUPLICATE_NAME"
  | "FATAL"
  | "IN_DOUBT"
  | "INTERRUPTED"
  | "INVALID_ARGUMENT"
  | "INVALID_INPUT"
  | "INVALID_SNAPSHOT"
  | "LIMIT_EXCEEDED"
  | "NOT_COMPILED"
  | "NOT_FOUND"
  | "RETRYABLE"
  | "SHUT_DOWN"
  | "STALLED"
  | "STORE_TOO_NEW"
  | "STORE_UNAVAILABLE"
  | "TIMEOUT"
  | "TOO_MANY_RECOVERIES"
  | "UNREADABLE_VALUE"
  | "UNSTORABLE_VALUE"
  | "WRONG_CONTEXT";

/** The class of every error that perdure raises. Tell them apart by `code`. */
export class PerdureError extends Error {
  /** What went wrong. Unlike the message, it never changes. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

brand(PerdureError, "PerdureError");

/** Fixes a class's name against minifiers, and makes `instanceof` hold for errors from a second copy of the package. */
export function brand(errorClass: { prototype: Error }, name: string): void {
  const mark = Symbol.for(`perdure.${name}`);
  Object.defineProperty(errorClass, "name", { value: name });
  Object.defineProperties(errorClass.prototype, {
    name: { value: name, writable: true, configurable: true },
    [mark]: { value: true },
  });
  Object.defineProperty(errorClass, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== errorClass) return Error[Symbol.hasInstance].call(this, value);
      return typeof value === "object" && value !== null && mark in value;
    },
  });
}
