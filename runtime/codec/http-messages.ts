// `Request`, `Response` and `Headers`. They are told by their tags, since to name one of them is to load Node's `fetch`.
//
// A body is a stream, and writing a value is synchronous. So a message whose bytes are not known yet is refused, and a
// caller that can wait reads them with `readBodyFor`, and writes the value again.
import { isUtf8 } from "node:buffer";
import { chunksOf, readUpTo } from "../base/http-bodies.js";
import { limits } from "../base/limits.js";
import { singleton } from "../base/process-singletons.js";
import { isSecret, REDACTED } from "./errors/remove-credentials.js";
import { defineField, type Fields } from "./format.js";
import type { Registration } from "./registration.js";
import { tooBig, unreadBodies } from "./unstorable-values.js";

type HttpMessage = Request | Response;
type Pairs = [name: string, value: string][];

/** A body is text if that gives its bytes back. */
interface Stored {
  headers: Pairs;
  body: string | Uint8Array | null;
}

interface StoredRequest extends Stored {
  method: string;
  url: string;
}

interface StoredResponse extends Stored {
  status: number;
  statusText: string;
  url: string;
  redirected: boolean;
}

const bodies = singleton("codec.bodies", () => new WeakMap<object, Uint8Array>());

const CODINGS: Record<string, { encode(value: never): unknown; decode(data: never): unknown }> = {
  Headers: { encode: (headers: Headers): Pairs => [...headers], decode: (pairs: Pairs) => new Headers(pairs) },
  Request: {
    encode: (request: Request): StoredRequest => ({ method: request.method, url: request.url, ...partsOf(request) }),
    decode: makeRequest,
  },
  Response: {
    encode(response: Response): StoredResponse {
      const { status, statusText, url, redirected } = response;
      return { status, statusText, url, redirected, ...partsOf(response) };
    },
    decode: makeResponse,
  },
};

const REGISTRATIONS = new Map<unknown, Registration>(
  Object.entries(CODINGS).map(([tag, custom]) => [`perdure.${tag}`, { name: `perdure.${tag}`, prototype: {}, custom }]),
) as Map<unknown, Registration>;

function tagOf(value: unknown): string {
  const tag: unknown = (value as Record<symbol, unknown> | null | undefined)?.[Symbol.toStringTag];
  return typeof tag === "string" ? tag : "";
}

export function isRequest(value: unknown): value is Request {
  return tagOf(value) === "Request";
}

export function httpRegistration(value: object): Registration | undefined {
  return REGISTRATIONS.get(`perdure.${tagOf(value)}`);
}

export function httpRegistrationNamed(name: string): Registration | undefined {
  return REGISTRATIONS.get(name);
}

/** Why the body of a request or a response can't be written now, if it can't. */
export function bodyProblem(value: object): "unread" | "used" | undefined {
  const { body, bodyUsed } = value as HttpMessage;
  if (bodies.has(value) || !body) return undefined;
  // That of node-fetch is another kind of stream, which can't be read twice.
  return bodyUsed || body.locked || typeof body.getReader !== "function" ? "used" : "unread";
}

/** If the error is that a body has yet to be read, reads it. The message's owner can still read it too. */
export function readBodyFor(error: unknown): Promise<void> | undefined {
  const message = unreadBodies.get(error as object) as HttpMessage | undefined;
  const chunks = message && chunksOf(message.clone());
  return (
    chunks &&
    readUpTo(chunks, limits.payload).then((bytes) => {
      if (!bytes) throw tooBig(`The body of a ${tagOf(message)}`);
      bodies.set(message!, bytes);
    })
  );
}

export function makeRequest({ method, url, headers, body }: StoredRequest): Request {
  return rereadable(body, (bytes) => new Request(url, { method, headers, body: bytes }));
}

function makeResponse({ status, statusText, url, redirected, headers, body }: StoredResponse): Response {
  return rereadable(body, (bytes) => {
    // A server may answer with a status that the constructor refuses, such as 999.
    const usual = status >= 200 && status <= 599;
    const response = new Response(bytes, { status: usual ? status : 500, headers });
    for (const [key, value] of Object.entries({ status, statusText, url, redirected }))
      defineField(response, key, value, false);
    return response;
  });
}

/**
 * A message whose body can be read any number of times, and with no I/O: by a workflow within its turn, and by each
 * attempt of a step that it is given to.
 */
function rereadable<T extends HttpMessage>(
  body: Stored["body"],
  make: (bytes: Uint8Array<ArrayBuffer> | null) => T,
): T {
  if (body === null) return make(null);
  const bytes = new Uint8Array(Buffer.from(body));
  const message = make(bytes);
  const text = async (): Promise<string> => new TextDecoder().decode(bytes);
  const fresh = (): Response => new Response(bytes, { headers: message.headers });
  const methods = {
    text,
    json: async (): Promise<unknown> => JSON.parse(await text()),
    bytes: async () => bytes.slice(),
    arrayBuffer: async () => bytes.slice().buffer,
    blob: () => fresh().blob(),
    formData: () => fresh().formData(),
    clone: () => rereadable(bytes, make),
  };
  for (const [name, method] of Object.entries(methods)) defineField(message, name, method, false);
  bodies.set(message, bytes);
  return message;
}

function partsOf(message: HttpMessage): Stored {
  const bytes = bodies.get(message);
  const body = bytes && (isUtf8(bytes) ? Buffer.from(bytes).toString() : new Uint8Array(bytes));
  return { headers: [...message.headers], body: body ?? null };
}

/** What is stored of one of these, for people: with its headers as an object, and without those that sign in. */
export function showHttp(name: string, shown: unknown): unknown {
  if (!REGISTRATIONS.has(name)) return shown;
  const hide = (pairs: unknown): Fields =>
    Object.fromEntries((pairs as Pairs).map(([header, value]) => [header, isSecret(header) ? REDACTED : value]));
  return Array.isArray(shown) ? hide(shown) : { ...(shown as Fields), headers: hide((shown as Fields).headers) };
}
