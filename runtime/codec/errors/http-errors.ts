// The parts of an HTTP client's error, told by their shape so that no client need be imported. A workflow decides by
// the response's status and headers, so those are kept although they are instances of classes. The request's
// credentials are not: the store, the dashboard and snapshots would show them.
import { registry } from "../class-registry.js";
import {
  headerEntries,
  REDACTED,
  withoutCredentials,
  withoutUrlCredentials,
  withoutUrlPasswords,
} from "./remove-credentials.js";
import { type ErrorParts, isError, takeApart } from "./error-classes.js";
import type { Fields } from "../format.js";
import { storedHeaders } from "./response-headers.js";
import { className, kindOf } from "../value-kinds.js";

const REQUEST_KEYS = ["config", "request", "req", "options", "requestOptions"];
const ADDRESS_KEYS = ["url", "uri", "baseURL", "prefixUrl", "hostname", "host", "path"];
const RESPONSE_KEYS = ["status", "statusCode", "statusText", "statusMessage", "ok", "redirected"];
const BODY_KEYS = ["body", "data", "_data", "text"];
const SECRET_HEADER = /^(set-)?cookie$|authorization$|(api-?key|(auth|access|refresh|session|security)-token)$/;

/** An error's parts, with no credentials in the URLs that its message quotes. */
export function partsToStore(error: object): ErrorParts {
  const parts = takeApart(error);
  const { hidden, fields } = parts;
  const { response, request, config } = { ...hidden, ...fields };
  const isHttp =
    parts.lineage.names.includes("FetchError") ||
    (isObject(response) && attempt(() => isResponse(response))) ||
    [request, config].some((part) => isObject(part) && attempt(() => isRequest(part)));
  for (const group of [hidden, fields]) {
    for (const key of ["message", "stack", "url", "input"]) {
      const text = group[key];
      if (typeof text === "string") group[key] = (isHttp ? withoutUrlCredentials : withoutUrlPasswords)(text);
    }
  }
  return parts;
}

/** What stands for the fields of one error, and of all that it holds. An object has one stand-in, so cycles end. */
export class HttpParts {
  private readonly standIns = new Map<object, object>();

  /** The value itself, unless it is a request, a response or headers. */
  standIn(key: string, value: unknown): unknown {
    if (!isObject(value)) return value;
    try {
      return this.standIns.get(value) ?? this.make(key, value) ?? value;
    } catch {
      // A getter threw, so what the value holds is not known.
      return REQUEST_KEYS.includes(key) ? "[unreadable]" : value;
    }
  }

  private make(key: string, value: Fields): unknown {
    const kind = kindOf(value);
    if (kind === "object" || kind === "bare") {
      return REQUEST_KEYS.includes(key) && isRequest(value) ? withoutCredentials(value, this.standIns) : undefined;
    }
    const prototype = Object.getPrototypeOf(value) as object;
    if (kind !== undefined || isError(value) || registry.byPrototype.has(prototype)) return undefined;
    // Their class is no guide: axios hides its name.
    if (key === "headers" && Symbol.iterator in value && typeof value.get === "function") return keptHeaders(value);
    if (!/(Response|Request|IncomingMessage)\d*$/.test(className(prototype)) || !isObject(value.headers))
      return undefined;
    const { method, url, headers } = value;
    const made = isResponse(value) ? keptResponse(value) : withoutCredentials({ method, url, headers }, this.standIns);
    this.standIns.set(value, made as object);
    return made;
  }
}

function isResponse(value: Fields): boolean {
  return typeof (value.status ?? value.statusCode) === "number";
}

/** An application's own `request`, such as `{ method: "card", token }`, is data that its workflow may need. */
function isRequest(value: Fields): boolean {
  const hasMethod =
    typeof value.method === "string" && /^(get|head|post|put|patch|delete|options)$/i.test(value.method);
  const hasAddress = ADDRESS_KEYS.some((name) => value[name] !== undefined);
  return [hasMethod, hasAddress, isObject(value.headers)].filter(Boolean).length >= 2;
}

function keptResponse(response: Fields): Fields {
  const kept: Fields = { headers: keptHeaders(response.headers as object) };
  for (const key of RESPONSE_KEYS) if (response[key] !== undefined) kept[key] = response[key];
  if (typeof response.url === "string") kept.url = withoutUrlCredentials(response.url);
  // A body that is still a stream has not been read.
  for (const key of BODY_KEYS) {
    const body = response[key];
    if (typeof body === "string" || (isObject(body) && kindOf(body) !== undefined)) kept[key] = body;
  }
  return kept;
}

function keptHeaders(headers: object): object {
  return storedHeaders(
    headerEntries(headers).map(([given, value]) => {
      const name = given.toLowerCase();
      return [name, SECRET_HEADER.test(name) ? (Array.isArray(value) ? [REDACTED] : REDACTED) : value];
    }),
  );
}

/** A getter that throws must not cost the error. */
function attempt(test: () => boolean): boolean {
  try {
    return test();
  } catch {
    return false;
  }
}

function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null;
}
