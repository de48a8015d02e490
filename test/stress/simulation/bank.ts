// The workflows of the seeds in which the store forgets. Every execution of a step or a transaction makes a new value,
// so the store shows at the end whether anything was built on one that it had lost.
import { currentStep, receive, send, sleep, start, step, transaction, uuid, writeStream } from "perdure";
import { Machine } from "./machine.js";

export const BANK_QUEUE = "bank";

function post(runId: string, leg: string, basis: string) {
  return transaction(leg, async (client) => {
    const token = `${basis}>${Machine.current().uuid()}`;
    await client.query("insert into payments values ($1, $2, $3)", [runId, leg, token]);
    return token;
  });
}

async function consult(basis: string, takes: number) {
  "use step";
  const machine = Machine.current();
  await machine.delay(takes);
  return `${basis}>${machine.uuid()}`;
}

/** Each value begins with the one before it. */
export async function transfer(id: string, takes: number, queued: boolean) {
  "use workflow";
  const peer = await start(clearing, [uuid()], { id: `${id}/clearing`, queue: queued ? BANK_QUEUE : undefined });
  let token = await post(id, "debit", await consult(id, takes));
  await send(peer.id, token);
  await writeStream("log", token);
  token = await consult(await peer.result(), takes);
  await sleep(takes);
  token = await credit(id, token);
  await writeStream("log", token);
  return token;
}

export async function clearing(parent: string) {
  "use workflow";
  const token = await receive<string>();
  return await step("clear", () => {
    const machine = Machine.current();
    machine.world.failovers.sawKey(currentStep(), parent);
    return `${token}>${machine.uuid()}`;
  });
}

export async function credit(id: string, basis: string) {
  "use workflow";
  return await post(id, "credit", basis);
}
