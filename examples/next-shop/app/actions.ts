"use server";

import { redirect } from "next/navigation";
import { send, start } from "perdure";
import { checkout, type Decision } from "@/shop/checkout";

export async function buy(form: FormData) {
  const [id, product, card] = ["order", "product", "card"].map((name) => String(form.get(name)));
  // The form carries the id, so a second click finds the order of the first.
  const run = await start(checkout, [product, card], { id });
  redirect(`/orders/${encodeURIComponent(run.id)}`);
}

export async function decide(order: string, decision: Decision) {
  await send(order, decision, { topic: "decision", idempotencyKey: "decision" });
}
