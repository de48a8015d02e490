// What the bank is asked to do. The driver and the checker each work it out from the seed.
import { createHash } from "node:crypto";

export const ACCOUNTS = 2000;
export const OPENING_BALANCE = 1_000_000;
export const QUEUE = "transfers";

const KINDS = ["direct", "queued", "saga", "saga", "held", "approved", "split", "split", "inquiry"] as const;

export interface Order {
  id: string;
  /** An `approval` is the child of an `approved`, and an `inquiry` moves no money. */
  kind: (typeof KINDS)[number] | "approval";
  from: number;
  to: number;
  amount: number;
  /** The saga's clearing fails for good, and the money goes back. */
  declined: boolean;
  /** The saga's clearing fails at its first attempt. */
  flaky: boolean;
  /** How long a `held` order sleeps. */
  hold: number;
  parent?: string;
}

export interface Posting {
  leg: string;
  account: number;
  amount: number;
}

/** Gives whole numbers below a bound; the same ones for the same names. */
export function dice(...names: (string | number)[]) {
  let throws = 0;
  return (bound: number) => createHash("sha256").update(`${names} ${throws++}`).digest().readUInt32BE() % bound;
}

/** Orders that, with their children, make at least this many runs. */
export function ordersFor(seed: number, runs: number) {
  const orders: Order[] = [];
  for (let planned = 0; planned < runs; planned += 1 + childrenOf(orders.at(-1)!).length) {
    const roll = dice(seed, "order", orders.length);
    const from = roll(ACCOUNTS);
    orders.push({
      id: `order-${orders.length}`,
      kind: KINDS[roll(KINDS.length)],
      from,
      to: (from + 1 + roll(ACCOUNTS - 1)) % ACCOUNTS,
      amount: 1 + roll(1000),
      declined: roll(4) === 0,
      flaky: roll(4) === 0,
      hold: 20 + roll(500),
    });
  }
  return orders;
}

export function childrenOf(order: Order): Order[] {
  const kinds = { approved: ["approval"], split: ["direct", ...Array(8).fill("inquiry")] }[order.kind as string] ?? [];
  return kinds.map((kind, place) => ({ ...order, id: `${order.id}/${place}`, kind, parent: order.id }));
}

/** The rows that an order must leave in the ledger, each exactly once. */
export function postingsOf({ kind, from, to, amount, declined }: Order): Posting[] {
  if (kind === "inquiry" || kind === "approval" || kind === "split") return [];
  const refunded = kind === "saga" && declined;
  return [
    { leg: "debit", account: from, amount: -amount },
    { leg: refunded ? "refund" : "credit", account: refunded ? from : to, amount },
  ];
}

/** The messages that an order's run must receive, each exactly once. */
export function messagesOf({ kind, id }: Order) {
  return kind === "approved" ? [`${id} approved by its child`, `${id} confirmed by the customer`] : [];
}
