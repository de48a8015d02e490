import { configure, continueAsNew, start } from "perdure";
import { expect, test } from "vitest";
import { z } from "zod";
import { onBothStores } from "../../support/stores.js";

const cents = z
  .number()
  .max(100)
  .transform(async (dollars) => dollars * 100);
const date = z.string().transform((text) => new Date(text));

async function saving(amount: number, round: number, added: number) {
  "use workflow";
  return round < 2 ? continueAsNew(amount + added, round + 1, added) : amount;
}
configure(saving, { input: cents });

async function billing(plan: { due: Date; fee: number; note: string; round: number }) {
  "use workflow";
  if (plan.round === 0) return continueAsNew({ ...plan, round: 1 });
  return plan.round === 1 ? continueAsNew({ due: "2031-01-01", fee: plan.fee, round: 2 }) : plan;
}
configure(billing, { input: z.object({ due: date, fee: cents, note: z.string().default("none"), round: z.number() }) });

async function naming(name: string, next?: string) {
  "use workflow";
  return next === undefined ? name : continueAsNew(next);
}
configure(naming, { input: z.string().trim().min(1) });

onBothStores("the input schema, after continueAsNew,", (store) => {
  test("converts nothing twice", async () => {
    expect(await Promise.all([saving(5, 0, 0), saving(0, 0, 1)])).toEqual([500, 2]);
    expect(await store.query("select 1 from perdure.notes where kind = 'earlier'")).toEqual([]);
  });

  test("still fills in what is missing or not yet converted", async () => {
    const run = await start(billing, [{ due: "2030-01-01", fee: 0.5, round: 0 } as never]);
    expect(await run.result()).toEqual({ due: new Date("2031-01-01"), fee: 50, note: "none", round: 2 });
  });

  test("still checks and tidies, if that is all that it does", async () => {
    expect(await naming("a", " b ")).toBe("b");
    await expect(naming("a", " ")).rejects.toMatchObject({ code: "INVALID_INPUT" });
  });
});
