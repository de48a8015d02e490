import { receive, writeStream } from "perdure";
import { CardDeclined, charge, refund } from "./payments";
import { price, release, reserve } from "./stock";

export type Decision = "ship" | "cancel";

export interface Update {
  text: string;
  state: "working" | "open" | "shipped" | "stopped";
}

const tell = (state: Update["state"], text: string) => writeStream("status", { state, text } satisfies Update);

export async function checkout(productId: string, card: string) {
  "use workflow";
  const product = await reserve(productId);
  if (!product) return tell("stopped", "Sold out. You were not charged.");
  await tell("working", `${product.name} is reserved for you.`);

  let payment;
  try {
    payment = await charge(card, product.cents);
  } catch (error) {
    await release(productId);
    await tell("stopped", error instanceof CardDeclined ? "Your card was declined." : "We could not take the payment.");
    throw error;
  }
  await tell("open", `Paid ${price(payment.cents)}, as ${payment.id}. It ships in ten minutes, unless you cancel.`);

  // The run leaves memory here, and the server may be restarted.
  if ((await receive<Decision>("decision", { timeout: "10m" })) !== "cancel") return tell("shipped", "Shipped.");
  await tell("working", "Cancelled.");
  const receipt = await refund(payment);
  await release(productId);
  return tell("stopped", `Refunded, as ${receipt}.`);
}
