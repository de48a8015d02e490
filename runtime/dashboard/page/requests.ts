import type { Reads, Writes } from "./response-types.js";
import { remembered, Shared } from "./shared-state.js";

const BASE = `${location.origin}${location.pathname.replace(/\/$/, "")}/api/`;

export const token = remembered("token");
/** The server has asked for its token. */
export const locked = new Shared(false);
/** How many changes this page has made. Whatever is shown is read again after each. */
export const changes = new Shared(0);

export class Failure extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export type Parameters = Record<string, string | number | string[] | undefined>;

export function read<Name extends keyof Reads>(
  name: Name,
  parameters: Parameters = {},
  signal?: AbortSignal,
): Promise<Reads[Name]> {
  const pairs = Object.entries(parameters).flatMap(([key, values]) =>
    [values ?? []].flat().map((value) => [key, String(value)]),
  );
  return request(pairs.length > 0 ? `${name}?${new URLSearchParams(pairs)}` : name, { signal });
}

export async function write<Name extends keyof Writes>(name: Name, body: object): Promise<Writes[Name]> {
  try {
    const headers = { "content-type": "application/json" };
    return await request(name, { method: "POST", headers, body: JSON.stringify(body) });
  } finally {
    changes.set(changes.value + 1);
  }
}

async function request<T>(path: string, init: RequestInit): Promise<T> {
  const headers = new Headers(init.headers);
  headers.set("accept", "application/json");
  if (token.value) headers.set("authorization", `Bearer ${token.value}`);
  const response = await fetch(BASE + path, { ...init, headers, redirect: "manual" }).catch(() => {
    throw new Failure("UNREACHABLE", "The dashboard's server can't be reached.");
  });
  const body = await response.json().catch(() => undefined);
  if (response.ok && body) return body;
  if (typeof body?.error?.code !== "string") throw foreignAnswer(response);
  if (response.headers.get("www-authenticate") === "Bearer") locked.set(true);
  throw new Failure(body.error.code, String(body.error.message));
}

/** Something in front of the dashboard answered: the application's login, or a proxy. */
function foreignAnswer({ status }: Response): Failure {
  if (status >= 404) return new Failure("UNREACHABLE", `The server answered with the status ${status}.`);
  return new Failure("FORBIDDEN", "The server turned the request down. If your login has expired, reload the page.");
}
