import { setTimeout } from "node:timers/promises";
import { Injectable, Logger } from "@nestjs/common";
import { configure, currentStep, FatalError } from "perdure";

export class AccountClosed extends FatalError {}

/** Stands in for a bank's API. A real one is given the same key, so that a repeated call pays once. */
@Injectable()
export class Bank {
  private readonly logger = new Logger(Bank.name);

  async wire(iban: string, cents: number) {
    "use step";
    this.logger.log(`Wiring ${cents} cents to ${iban}, with the key ${currentStep().idempotencyKey}`);
    await setTimeout(500);
    if (iban === "closed") throw new AccountClosed(`The account ${iban} does not exist`);
  }
}
configure(Bank.prototype.wire, { retries: 20 });
