import { currentStep, defineQuery, defineRequest, registerClass, until } from "perdure";
import { z } from "zod";

export interface Contents {
  items: Record<string, number>;
  cents: number;
}

export const add = defineRequest<[item: string, count: number], Contents>("add", {
  input: [z.string(), z.number().int().positive()],
});
export const checkOut = defineRequest<[], string>("checkOut");
export const contents = defineQuery<[], Contents>("contents");

/** What a shopper is told, as opposed to a fault. */
export class Refusal extends Error {}
registerClass(Refusal);

const PRICES = new Map([
  ["tea", 450],
  ["jam", 320],
]);

async function priceOf(item: string) {
  "use step";
  return PRICES.get(item);
}

async function charge(cents: number) {
  "use step";
  console.log(`Charged ${cents}.`);
  return `receipt-${currentStep().idempotencyKey.slice(0, 8)}`;
}

export async function cart() {
  "use workflow";
  const state: Contents = { items: {}, cents: 0 };
  let paying = false;
  let receipt: string | undefined;

  contents.handle(() => state);
  add.handle(async (item, count) => {
    const price = await priceOf(item);
    // Other handlers may have run during that await, so the checks come after it.
    if (price === undefined) throw new Refusal(`We have no ${item}.`);
    if (paying) throw new Refusal("The cart is being checked out.");
    state.items[item] = (state.items[item] ?? 0) + count;
    state.cents += price * count;
    return state;
  });
  checkOut.handle(async () => {
    if (paying) throw new Refusal("The cart is being checked out.");
    if (state.cents === 0) throw new Refusal("The cart is empty.");
    paying = true;
    try {
      return (receipt = await charge(state.cents));
    } finally {
      paying = receipt !== undefined;
    }
  });

  // A checkout that is under way at the deadline is seen through.
  await until(() => receipt, { timeout: "7d" });
  await until(() => receipt || !paying);
  return receipt ?? "abandoned";
}
