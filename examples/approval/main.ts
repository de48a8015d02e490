import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { getEvent, getRun, launch, PerdureError, receive, send, setEvent, start } from "perdure";

async function askManager(id: string, amount: number) {
  "use step";
  console.log(`Expense ${id} of ${amount} needs a decision.`);
}

async function pay(id: string, amount: number) {
  "use step";
  console.log(`Paid ${amount} for expense ${id}.`);
}

async function expense(id: string, amount: number) {
  "use workflow";
  await askManager(id, amount);
  await setEvent("state", "waiting");
  // While it waits, the run is a row in the store: the server can stop and start.
  const decision = await receive<"approve" | "reject">("decision", { timeout: "3d" });
  if (decision === "approve") await pay(id, amount);
  const state = decision === undefined ? "expired" : decision === "approve" ? "paid" : "rejected";
  await setEvent("state", state);
  return state;
}

async function answer(request: IncomingMessage): Promise<[status: number, text: string]> {
  const url = new URL(request.url ?? "/", "http://127.0.0.1");
  const [, collection, id, action] = url.pathname.split("/");
  if (collection !== "expenses") return [404, "Not found."];

  if (request.method === "POST" && !id) {
    const amount = Number(url.searchParams.get("amount"));
    if (!(Number.isFinite(amount) && amount > 0)) return [400, "Give an amount above zero: /expenses?amount=120"];
    const id = randomUUID();
    await start(expense, [id, amount], { id });
    return [201, id];
  }
  if (request.method === "GET" && id && !action) return [200, (await getEvent<string>(id, "state")) ?? "unknown"];
  if (request.method === "POST" && (action === "approve" || action === "reject")) {
    // With one key for every decision, only the first counts.
    await send(id, action, { topic: "decision", idempotencyKey: "decision" });
    return [200, await getRun<string>(id).result()];
  }
  return [404, "Not found."];
}

function explain(error: unknown): [status: number, text: string] {
  if (error instanceof PerdureError && error.code === "NOT_FOUND") return [404, "No such expense."];
  console.error(error);
  return [500, "Something went wrong."];
}

await launch({
  database: process.env.PERDURE_DATABASE_URL ?? ".perdure/approval.db",
  defaults: { workflow: { strict: true } },
});

const server = createServer(async (request, response) => {
  const [status, text] = await answer(request).catch(explain);
  response.writeHead(status, { "content-type": "text/plain" }).end(`${text}\n`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
