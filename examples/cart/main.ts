import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { launch, PerdureError } from "perdure";
import { add, cart, checkOut, contents, Refusal } from "./cart.js";

async function answer(request: IncomingMessage): Promise<[status: number, body: unknown]> {
  const url = new URL(request.url ?? "/", "http://127.0.0.1");
  const [, collection, name, action = ""] = url.pathname.split("/");
  if (collection !== "carts" || !name) return [404, "Not found."];
  const id = `cart-${name}`;
  // A client that has missed an answer sends its key again, and gets that answer.
  const idempotencyKey = request.headers["idempotency-key"] as string | undefined;

  switch (`${request.method} ${action}`) {
    case "GET ":
      return [200, await contents.call(id, [])];
    case "POST items": {
      const [item, count] = [url.searchParams.get("item") ?? "", Number(url.searchParams.get("count") ?? 1)];
      return [200, await add.call(id, [item, count], { idempotencyKey, start: { workflow: cart, args: [] } })];
    }
    case "POST checkout":
      return [200, await checkOut.call(id, [], { idempotencyKey })];
    default:
      return [404, "Not found."];
  }
}

function explain(error: unknown): [status: number, body: unknown] {
  if (error instanceof Refusal) return [422, error.message];
  const code = error instanceof PerdureError && error.code;
  if (code === "NOT_FOUND") return [404, "There is no such cart."];
  if (code === "CONFLICT") return [409, "The cart is closed."];
  if (code === "INVALID_INPUT") return [400, "The count must be a whole number above zero."];
  console.error(error);
  return [500, "Something went wrong."];
}

await launch({
  database: process.env.PERDURE_DATABASE_URL ?? ".perdure/cart.db",
  defaults: { workflow: { strict: true } },
});

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).catch(explain);
  response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
