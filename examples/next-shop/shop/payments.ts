// Stands in for a payment provider. A real one is given the same key, so that a repeated call charges once.
import { setTimeout } from "node:timers/promises";
import { configure, currentStep, FatalError } from "perdure";

export class CardDeclined extends FatalError {}

export async function charge(card: string, cents: number) {
  "use step";
  const { attempt, idempotencyKey } = currentStep();
  await setTimeout(800);
  if (card === "declined") throw new CardDeclined("The card was declined");
  if (card === "slow" && attempt < 3) throw new Error("The bank did not answer");
  return { id: `pay_${idempotencyKey.slice(0, 8)}`, cents };
}
configure(charge, { retries: 5 });

export async function refund(payment: { id: string }) {
  "use step";
  await setTimeout(800);
  return payment.id.replace("pay", "refund");
}
configure(refund, { retries: 5 });
