import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { limits } from "../base/limits.js";

const SHOWN_SEGMENTS = 12;

/** Keys, indexes, and functions that say how a Map or a Set was entered. */
export type Path = (string | number | (() => string))[];

/** Why a part of a value can't be written. */
export class Unstorable extends Error {
  readonly reason:
    "type" | "class" | "unregistered" | "hidden" | "superjson" | "cycle" | "threw" | "depth" | "unread" | "used";
  readonly path: Path;

  constructor(reason: Unstorable["reason"], subject: string, path: Path, options?: ErrorOptions) {
    super(subject, options);
    this.reason = reason;
    this.path = [...path];
  }
}

/** By the error that refused it, a request or a response whose body can still be read. */
export const unreadBodies = new WeakMap<object, object>();

export function tooBig(what: string): PerdureError {
  return new PerdureError(
    "LIMIT_EXCEEDED",
    `${what} is larger than limits.payload, ${limits.payload} bytes. Keep the data elsewhere and pass its key, ` +
      "or raise the limit in launch().",
  );
}

export function explain({ reason, message: subject, path, cause }: Unstorable, what: string): PerdureError {
  const place = path.length === 0 ? "it" : `value${showPath(path)}`;
  const unstorable = (problem: string, options?: ErrorOptions): PerdureError =>
    new PerdureError("UNSTORABLE_VALUE", `${what} can't be stored: ${problem}`, options);
  switch (reason) {
    case "depth":
      return new PerdureError(
        "LIMIT_EXCEEDED",
        `${what} is nested deeper than limits.nesting, ${limits.nesting} levels, at ${place}. Flatten it, or raise ` +
          "the limit in launch().",
      );
    case "type":
      return unstorable(`${place} is a ${subject}. Leave it out, or pass data that stands for it.`);
    case "class":
      if (subject === "Promise") return unstorable(`${place} is a promise. Await it first.`);
      return unstorable(
        `${place} is an instance of the class ${quote(subject)}. Turn it into plain data, or call registerClass().`,
      );
    case "unregistered":
      return unstorable(`${place} is a ${subject}. Call registerClass(${subject}) at start-up, with its very class.`);
    case "hidden":
      return unstorable(
        `${place} is an instance of the class ${quote(subject)}, whose state is not in its fields. Say how to store it: ` +
          "registerClass(Class, { encode: (instance) => data, decode: (data) => instance }).",
      );
    case "superjson":
      return unstorable(
        `${place} is an instance of the class ${quote(subject)}, which has private members or extends a built-in class. ` +
          "superjson's registerClass() would keep only its fields, so it needs a transformer: superjson.registerCustom().",
      );
    case "unread": {
      const error = unstorable(
        `${place} is a ${subject} whose body has yet to be read, which can't be waited for here. Return it from a step, or pass its text.`,
      );
      unreadBodies.set(error, cause as object);
      return error;
    }
    case "used":
      return unstorable(`${place} is a ${subject} whose body has been read. Pass it before that, or a clone() of it.`);
    case "cycle":
      return unstorable(`${place} leads back to the ${quote(subject)} whose encode() gave it. Leave that link out.`);
    case "threw": {
      const thrown = cause instanceof Error ? quote(String(cause.message)) : "an error";
      return unstorable(`reading ${place} threw ${thrown}. Check its getter, or its class's encode().`, { cause });
    }
  }
}

function showPath(path: Path): string {
  const half = SHOWN_SEGMENTS / 2;
  if (path.length > SHOWN_SEGMENTS) return `${showPath(path.slice(0, half))}…${showPath(path.slice(-half))}`;
  const segments = path.map((segment) => {
    if (typeof segment !== "string") return typeof segment === "number" ? `[${segment}]` : segment();
    return /^[\p{ID_Start}_$][\p{ID_Continue}$]{0,60}$/u.test(segment) ? `.${segment}` : `[${quote(segment)}]`;
  });
  return segments.join("");
}
