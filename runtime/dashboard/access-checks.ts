import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { BlockList, isIP } from "node:net";
import { quote } from "../base/argument-checks.js";
import { HttpError } from "./replies.js";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

/** By the name alone: what DNS says of it may change. */
export function isLoopback(host: string): boolean {
  const family = isIP(host);
  if (family === 0) return host.toLowerCase() === "localhost";
  return LOOPBACK.check(host, family === 6 ? "ipv6" : "ipv4");
}

/** Stops a page whose own name has been pointed at this machine. Any port will do, so that tunnels work. */
export function requireLoopbackHost({ host = "" }: IncomingHttpHeaders): void {
  const [, bracketed, plain] = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(host) ?? [];
  if (isLoopback(bracketed ?? plain ?? "")) return;
  throw new HttpError(
    403,
    "FORBIDDEN",
    `The dashboard does not answer to the host ${quote(host)}. Open it as localhost.`,
  );
}

export function requireSameOrigin(headers: IncomingHttpHeaders): void {
  if (isSameOrigin(headers)) return;
  throw new HttpError(403, "FORBIDDEN", "The dashboard takes no requests from other sites. Use its own page.");
}

/** A request with neither header is not a browser's, so it carries nobody's login by accident. */
function isSameOrigin(headers: IncomingHttpHeaders): boolean {
  const { origin, "sec-fetch-site": site } = headers;
  // Browsers send this to https and to localhost. Unlike Host, it comes through a proxy unchanged.
  if (site !== undefined) return site === "same-origin" || site === "none";
  if (origin === undefined) return true;
  // Another site can't add X-Forwarded-Host without a preflight, which is refused here too.
  const hosts = [headers.host, headers["x-forwarded-host"]?.toString().split(",")[0]];
  return URL.canParse(origin) && hosts.some((host) => host && host.toLowerCase() === new URL(origin).host);
}

export function requireToken(headers: IncomingHttpHeaders, token: string): void {
  const given = /^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
  if (given !== undefined && timingSafeEqual(digest(given), digest(token))) return;
  const message =
    given === undefined
      ? `This dashboard needs its token. Send it as "Authorization: Bearer <token>".`
      : "That is not this dashboard's token.";
  throw new HttpError(401, "UNAUTHORIZED", message, { "www-authenticate": "Bearer" });
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}
