import { setTimeout as takes } from "node:timers/promises";
import { configure, currentStep, FatalError, sleep } from "perdure";

export interface Order {
  id: string;
  item: string;
  cents: number;
  country: string;
}

async function pretend(what: string, milliseconds = 200) {
  console.log(`  running   ${currentStep().id.padEnd(10)} ${what}`);
  await takes(milliseconds);
}

async function reserve(order: Order) {
  "use step";
  await pretend(`reserving ${order.item}`);
  return { shelf: "B7" };
}

async function charge(order: Order) {
  "use step";
  // A payment provider takes this key, so a charge that is repeated after a crash is made once.
  const payment = `pay_${currentStep().idempotencyKey.slice(0, 8)}`;
  await pretend(`charging ${order.cents} cents as ${payment}`);
  return payment;
}
configure(charge, { retries: 3 });

async function ship(order: Order, shelf: string) {
  "use step";
  await pretend(`shipping from shelf ${shelf}`, 1500);
  if (order.country === "Atlantis") throw new FatalError(`No carrier goes to ${order.country}`);
  return `parcel_${order.id}`;
}

async function release(shelf: string) {
  "use step";
  await pretend(`putting it back on shelf ${shelf}`);
}

async function refund(payment: string) {
  "use step";
  await pretend(`refunding ${payment}`);
}

export async function checkout(order: Order) {
  "use workflow";
  const undo: (() => Promise<void>)[] = [];
  try {
    const { shelf } = await reserve(order);
    undo.push(() => release(shelf));
    const payment = await charge(order);
    undo.push(() => refund(payment));
    await sleep("200ms");
    return { payment, parcel: await ship(order, shelf) };
  } catch (error) {
    for (const compensate of undo.reverse()) await compensate();
    throw error;
  }
}
// Calling it again for the same order gives the same run, finished or not.
configure(checkout, { id: (order) => `checkout-${order.id}`, strict: true });
