import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { createHook, defineQuery, launch, PerdureError, resumeHook, sleep, start } from "perdure";
import { z } from "zod";

const stateOf = defineQuery<[], string>("state");

async function askManager(amount: number, token: string) {
  "use step";
  console.log(`To the manager: decide on ${amount} at /decisions/${token}`);
}

async function pay(amount: number) {
  "use step";
  console.log(`Paid ${amount}.`);
}

async function expense(amount: number) {
  "use workflow";
  let state = "waiting";
  stateOf.handle(() => state);
  // Only the manager learns the token. Whoever knows the run's id can look, but not decide.
  const hook = createHook({ schema: z.enum(["approve", "reject"]) });
  await askManager(amount, hook.token);
  // While it waits, the run is a row in the store: the server can stop and start.
  const decision = await Promise.race([hook, sleep("3d")]);
  hook.dispose();
  if (decision === "approve") await pay(amount);
  state = decision === undefined ? "expired" : decision === "approve" ? "paid" : "rejected";
}

async function answer(request: IncomingMessage): Promise<[status: number, text: string]> {
  const url = new URL(request.url ?? "/", "http://127.0.0.1");
  const [, collection, key, decision] = url.pathname.split("/");
  const route = `${request.method} ${collection}`;

  if (route === "POST expenses" && !key) {
    const amount = Number(url.searchParams.get("amount"));
    if (!(Number.isFinite(amount) && amount > 0)) return [400, "Give an amount above zero: /expenses?amount=120"];
    return [201, (await start(expense, [amount])).id];
  }
  if (route === "GET expenses" && key) return [200, await stateOf.call(key, [])];
  if (route === "POST decisions" && key) {
    await resumeHook(key, decision);
    return [202, "Thank you."];
  }
  return [404, "Not found."];
}

function explain(error: unknown): [status: number, text: string] {
  const code = error instanceof PerdureError && error.code;
  if (code === "NOT_FOUND") return [404, "There is no such expense, or it has been decided."];
  if (code === "INVALID_INPUT") return [400, "End the path with /approve or /reject."];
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
