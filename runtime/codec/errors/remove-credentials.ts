// An HTTP client's error holds the request that failed, and with it whatever let the request in.
import { defineField, type Fields } from "../format.js";
import { kindOf } from "../value-kinds.js";

export const REDACTED = "[redacted]";

/** For a name in snake case. `max_tokens`, `author` and `idempotency_key` are no secrets. */
const SECRET_NAME =
  /pass(word|wd|phrase)|secret|credential|authori[sz]ation|cookie|(token|apikey|assertion)$|^key$|(api|access|private|subscription|license|auth|app)_key|(^|_)(auth|pass|pwd|pin|otp|jwt|sig|signature|session|cvc|cvv|pfx)$/;
/** Any other header may be some service's own way to sign in. */
const HARMLESS_HEADER =
  /^(accept(-.+)?|content-.+|user-agent|host|if-.+|range|trace(parent|state)|(.+-)?(idempotency-key|request-id|correlation-id|version))$/i;
const USER_IN_URL = /(:\/\/)[^\s/?#"'<>]*@/g;
const PASSWORD_IN_URL = /(:\/\/[^\s:/?#"'<>]*:)[^\s/?#"'<>]+@/g;
const PARAMETER = /(^|[?&])([\w.%[\]-]+)=([^&\s"'<>]*)/g;

/** For the message of any error. */
export function withoutUrlPasswords(text: string): string {
  return text.replace(PASSWORD_IN_URL, `$1${REDACTED}@`);
}

/** For a URL, a form, or text that quotes one. A key is often given as the user, so that goes too. */
export function withoutUrlCredentials(text: string): string {
  return text
    .replace(USER_IN_URL, `$1${REDACTED}@`)
    .replace(PARAMETER, (whole, before: string, name: string) =>
      isSecret(name) ? `${before}${name}=${REDACTED}` : whole,
    );
}

/** A copy of a request's description. `copies` maps each object to its copy, and each copy to itself. */
export function withoutCredentials(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value === "string") return cleanText(value);
  if (typeof value !== "object" || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  if (value instanceof URLSearchParams) return new URLSearchParams(cleanText(String(value)));
  if (value instanceof URL) return new URL(cleanText(value.href));
  if (Buffer.isBuffer(value)) return mentionsSecret(value.toString("latin1")) ? REDACTED : value;
  const kind = kindOf(value);
  if (kind !== "object" && kind !== "bare" && kind !== "array") return value;
  const copy = kind === "array" ? [] : {};
  copies.set(value, copy).set(copy, copy);
  // As in [["api_key", "…"]].
  const isSecretPair = Array.isArray(value) && value.length === 2 && typeof value[0] === "string" && isSecret(value[0]);
  for (const [key, inner] of Object.entries(value)) {
    const hide = isSecretPair ? key === "1" : isSecret(key) && inner !== undefined && typeof inner !== "boolean";
    defineField(
      copy,
      key,
      hide ? REDACTED : key === "headers" ? cleanHeaders(inner) : withoutCredentials(inner, copies),
    );
  }
  return copy;
}

/** The names and values of headers, in whichever form a client keeps them. */
export function headerEntries(headers: object): [name: string, value: unknown][] {
  return Symbol.iterator in headers ? [...(headers as Iterable<[string, unknown]>)] : Object.entries(headers);
}

function cleanHeaders(headers: unknown): unknown {
  if (typeof headers !== "object" || headers === null) return headers && REDACTED;
  // Node's raw headers are a flat list of names and values.
  if (Array.isArray(headers) && !headers.every(Array.isArray)) return REDACTED;
  const entries = headerEntries(headers).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries.map(([name, value]) => [name, HARMLESS_HEADER.test(name) ? value : REDACTED]));
}

/** A body that holds no secret stays as it was sent. */
function cleanText(text: string): string {
  if (!/^\s*[[{<]|^--/.test(text)) return withoutUrlCredentials(text);
  try {
    const body = JSON.parse(text) as Fields;
    const cleaned = JSON.stringify(withoutCredentials(body, new Map()));
    return cleaned === JSON.stringify(body) ? text : cleaned;
  } catch {
    return mentionsSecret(text) ? REDACTED : text;
  }
}

function mentionsSecret(text: string): boolean {
  return /passw|secret|token|api.?key|credential/i.test(text);
}

export function isSecret(name: string): boolean {
  const words = name.replace(/%5[bd]|\W+/gi, "_").replace(/(?<=[a-z])(?=[A-Z])/g, "_");
  return SECRET_NAME.test(words.toLowerCase().replace(/_$/, ""));
}
