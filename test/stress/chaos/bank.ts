// The workload. Each execution of a step makes a new token, so the effects log shows which one the run went on with.
import { randomUUID } from "node:crypto";
import { appendFileSync, openSync } from "node:fs";
import { configure, currentStep, FatalError, receive, send, sleep, transaction } from "perdure";
import { currentExecution } from "../../../dist/runtime/engine/current-context.js";
import type { Effect } from "./evidence.js";
import { childrenOf, messagesOf, type Order, type Posting } from "./orders.js";

export interface Receipt {
  /** The tokens of the steps and transactions whose outcomes the run has seen. */
  seen: string[];
  messages: string[];
}

let log: number;

/** Each line is one write to a file that is open for appending, so all workers can share it. */
export function logEffectsTo(file: string) {
  log = openSync(file, "a");
}

/** Only for the log: the claim of the run under which a step is executed. Private, so that it is no part of the call. */
class Claim {
  readonly #run = currentExecution()!.run;

  describe() {
    return { epoch: this.#run.epoch, start: this.#run.seed.split("~")[0] };
  }
}

async function consult(claim: Claim, seen: string[], { declined = false, flaky = false } = {}) {
  "use step";
  const { runId: run, id: step, attempt, idempotencyKey: key } = currentStep();
  const token = `token-${randomUUID()}`;
  appendFileSync(
    log,
    `${JSON.stringify({ run, step, attempt, ...claim.describe(), key, token, seen } satisfies Effect)}\n`,
  );
  // Long enough for faults to fall inside steps.
  await new Promise((resolve) => setTimeout(resolve, Math.random() * 20));
  if (flaky && attempt === 1) throw new Error("Try again.");
  if (declined) throw new FatalError(token);
  return token;
}
configure(consult, { retries: 1, retryDelay: 50 });

function post(run: string, ...postings: Posting[]) {
  return transaction("post", async (client) => {
    const token = `token-${randomUUID()}`;
    for (const { account, amount } of postings.toSorted((a, b) => a.account - b.account)) {
      await client.query("update accounts set balance = balance + $1 where id = $2", [amount, account]);
    }
    const rows = postings.map(({ leg, account, amount }) => `($1, '${leg}', ${account}, ${amount}, $2)`);
    await client.query(`insert into ledger values ${rows.join(", ")}`, [run, token]);
    return token;
  });
}

export async function transfer(order: Order): Promise<Receipt> {
  "use workflow";
  const { id, kind, from, to, amount } = order;
  const claim = new Claim();
  const debit = { leg: "debit", account: from, amount: -amount };
  const credit = { leg: "credit", account: to, amount };
  const seen = await Promise.all([consult(claim, []), consult(claim, [])]);
  const messages: string[] = [];

  if (kind === "saga") {
    seen.push(await post(id, debit));
    try {
      seen.push(await consult(claim, seen, order));
      seen.push(await post(id, credit));
    } catch (error) {
      if (!(error instanceof FatalError)) throw error;
      seen.push(error.message, await post(id, { leg: "refund", account: from, amount }));
    }
  } else if (kind === "split") {
    await Promise.all(childrenOf(order).map((child) => transfer(child)));
  } else if (kind === "approval") {
    await send(order.parent!, messagesOf({ ...order, id: order.parent!, kind: "approved" })[0]);
  } else if (kind !== "inquiry") {
    if (kind === "held") await sleep(order.hold);
    if (kind === "approved") {
      const approval = transfer(childrenOf(order)[0]);
      messages.push(await receive<string>(), await receive<string>());
      await approval;
    }
    seen.push(await post(id, debit, credit));
  }
  seen.push(await consult(claim, seen));
  return { seen, messages };
}
configure(transfer, { id: (order) => order.id });
