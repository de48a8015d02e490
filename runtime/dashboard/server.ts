import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { checkName, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { isLoopback } from "./access-checks.js";
import { handleNode } from "./handler.js";

const DEFAULT_HOST = "127.0.0.1";
const DEFAULT_PORT = 7377;
/** An address that means "all" is no place to send a browser. */
const BROWSABLE = new Map([
  ["0.0.0.0", "127.0.0.1"],
  ["::", "::1"],
]);

/** Where `serveDashboard` listens, and whom it lets in. */
export interface ServeOptions {
  /** The address to listen on. Any but a loopback address needs a `token`. Default: `"127.0.0.1"`. */
  host?: string;
  /** 0 takes a free port. Default: 7377. */
  port?: number;
  /** A secret that the page asks for, and that scripts send as `Authorization: Bearer <token>`. Default: none. */
  token?: string;
}

/** Serves the dashboard on a port of its own, until `close`. The `url` ends with a slash and holds no token. */
export async function serveDashboard(options?: ServeOptions): Promise<{ url: string; close(): Promise<void> }> {
  const { host, port, token } = checkServeOptions(options);
  const access = { loopbackOnly: isLoopback(host), token };
  const server = createServer((request, response) => void handleNode(request, response, access));
  await listen(server, host, port);
  const name = BROWSABLE.get(host) ?? host;
  let closing: Promise<void> | undefined;
  return {
    url: `http://${isIPv6(name) ? `[${name}]` : name}:${(server.address() as AddressInfo).port}/`,
    close: () => (closing ??= close(server)),
  };
}

function checkServeOptions(options: ServeOptions | undefined): ServeOptions & { host: string; port: number } {
  checkOptions(options, ["host", "port", "token"], "the options of serveDashboard()");
  const { host = DEFAULT_HOST, port = DEFAULT_PORT, token } = options ?? {};
  checkName(host, "The dashboard's host");
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw invalid("The dashboard's port", "a whole number from 0 to 65535", port);
  }
  // The message must not show the token.
  if (token !== undefined && (typeof token !== "string" || !/^[!-~]+$/.test(token))) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `The dashboard's token must be ASCII text with no spaces, and not empty. "openssl rand -hex 24" makes a good one.`,
    );
  }
  if (token === undefined && !isLoopback(host)) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `Other machines could reach the dashboard at ${quote(host)}, so it needs a token. Give one, or leave the host out to listen on ${DEFAULT_HOST}.`,
    );
  }
  return { host, port, token };
}

async function listen(server: Server, host: string, port: number): Promise<void> {
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const problem = `The dashboard can't listen on port ${port} of ${quote(host)}`;
    throw code === "EADDRINUSE"
      ? new PerdureError("CONFLICT", `${problem}: it is in use. Choose another port.`, { cause })
      : new PerdureError("INVALID_ARGUMENT", `${problem} (${code}). Choose another port or host.`, { cause });
  }
}

async function close(server: Server): Promise<void> {
  const closed = once(server.close(), "close");
  // An open page keeps its connection busy for good.
  server.closeAllConnections();
  await closed;
}
