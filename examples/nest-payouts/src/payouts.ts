import { Injectable } from "@nestjs/common";
import type { Transaction } from "kysely";
import { receive, start, transaction } from "perdure";
import { AccountClosed, Bank } from "./bank.js";
import { Database, type Payout, type Tables } from "./database.js";

const APPROVAL_FROM = 10_000;

@Injectable()
export class Payouts {
  constructor(
    private readonly db: Database,
    private readonly bank: Bank,
  ) {}

  /** The row and the run are one commit, so there is never one without the other. A repeated id changes nothing. */
  async request(payout: Payout) {
    await this.db.transaction().execute(async (tx) => {
      await tx
        .insertInto("payouts")
        .values(payout)
        .onConflict((conflict) => conflict.doNothing())
        .execute();
      await start(this.pay, [payout], { id: `payout-${payout.id}`, transaction: tx });
    });
  }

  async pay(payout: Payout) {
    "use workflow";
    const { db } = this;
    if (!(await transaction("debit", (tx) => debit(tx, payout), { db }))) return;
    const isApproved = payout.cents < APPROVAL_FROM || (await receive<boolean>("approval", { timeout: "3d" }));
    if (isApproved) {
      try {
        await this.bank.wire(payout.iban, payout.cents);
        return await transaction("paid", (tx) => mark(tx, payout, "paid"), { db });
      } catch (error) {
        // After any other error the money may have left. The run fails, for someone to look at and resume.
        if (!(error instanceof AccountClosed)) throw error;
      }
    }
    await transaction("return", (tx) => credit(tx, payout), { db });
  }
}

async function debit(tx: Transaction<Tables>, payout: Payout) {
  const account = await tx
    .updateTable("payout_accounts")
    .set((row) => ({ cents: row("cents", "-", payout.cents) }))
    .where("id", "=", payout.account)
    .where("cents", ">=", payout.cents)
    .returning("id")
    .executeTakeFirst();
  await mark(tx, payout, account ? "debited" : "not covered");
  return account !== undefined;
}

async function credit(tx: Transaction<Tables>, payout: Payout) {
  await tx
    .updateTable("payout_accounts")
    .set((row) => ({ cents: row("cents", "+", payout.cents) }))
    .where("id", "=", payout.account)
    .execute();
  await mark(tx, payout, "returned");
}

async function mark(tx: Transaction<Tables>, { id }: Payout, status: Payout["status"]) {
  await tx.updateTable("payouts").set({ status }).where("id", "=", id).execute();
}
