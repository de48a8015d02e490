// The headers of a response in an error. They are stored as a thrown object of a class that nobody has, which a
// release that does not know them reads as a plain object.
import { blankError, type Lineage } from "./error-classes.js";
import { defineField } from "../format.js";

export const HEADERS_CLASS = "perdure.Headers";

/** Names are in lower case. */
export function storedHeaders(entries: Iterable<[name: string, value: unknown]>): object {
  const headers = blankError({ names: [HEADERS_CLASS], base: "Object" });
  for (const [name, value] of entries) defineField(headers, name, value);
  return headers;
}

/** Axios's are read as `headers["retry-after"]`, and fetch's as `headers.get("Retry-After")`. Both work on these. */
export function addHeaderMethods(object: object, { names }: Lineage): void {
  if (names[0] !== HEADERS_CLASS) return;
  const headers = new Map<string, unknown>(Object.entries(object));
  const methods = {
    get: (name: string): unknown => headers.get(name.toLowerCase()) ?? null,
    has: (name: string): boolean => headers.has(name.toLowerCase()),
    keys: () => headers.keys(),
    values: () => headers.values(),
    entries: () => headers.entries(),
    forEach: headers.forEach.bind(headers),
  };
  for (const [name, method] of Object.entries(methods))
    if (!headers.has(name)) defineField(object, name, method, false);
  Object.defineProperty(object, Symbol.iterator, { value: methods.entries });
}
