// Compiled against the built package by docs.test.ts, and never run.
import * as perdure from "perdure";
import {
  configure,
  getEvent,
  getRun,
  map,
  readStream,
  receive,
  type Run,
  start,
  step,
  transaction,
  wait,
  waitFirst,
} from "perdure";
import { crashTest, launchTest } from "perdure/testing";
import { expectTypeOf } from "vitest";
import { z } from "zod";

async function charge(cents: number) {
  "use step";
  return { paid: cents };
}

async function checkout(order: { id: string }, gift?: boolean) {
  "use workflow";
  return { order: order.id, gift };
}

type Receipt = { order: string; gift: boolean | undefined };

const run = await start(checkout, [{ id: "1" }]);
expectTypeOf(run).toEqualTypeOf<Run<Receipt>>();
expectTypeOf(await run.result()).toEqualTypeOf<Receipt>();
expectTypeOf(await waitFirst([run])).toEqualTypeOf<Run<Receipt>>();
expectTypeOf(await start("checkout", [1])).toEqualTypeOf<Run<unknown>>();
expectTypeOf(await getRun<number>("1").result()).toEqualTypeOf<number>();
// @ts-expect-error an argument of the wrong type
await start(checkout, ["1"]);
// @ts-expect-error a missing argument
await start(checkout, []);
// @ts-expect-error an unknown option
await start(checkout, [{ id: "1" }], { quue: "payments" });

configure(checkout, {
  id: (order, gift) => {
    expectTypeOf(order).toEqualTypeOf<{ id: string }>();
    expectTypeOf(gift).toEqualTypeOf<boolean | undefined>();
    return order.id;
  },
});
expectTypeOf(configure(charge, { retries: 3 })).toEqualTypeOf<typeof charge>();
// @ts-expect-error an unknown option
configure(charge, { retry: 3 });

expectTypeOf(await step("read", async () => 1)).toEqualTypeOf<number>();
expectTypeOf(await step({ name: "read", retries: 1 }, () => "text")).toEqualTypeOf<string>();
expectTypeOf(await map([1, 2], charge, { concurrency: 2 })).toEqualTypeOf<{ paid: number }[]>();
expectTypeOf((await wait([charge(1)])).done).toEqualTypeOf<Promise<{ paid: number }>[]>();
expectTypeOf(await transaction("count", async (client) => (await client.query<{ n: number }>("…")).rows)).toEqualTypeOf<
  { n: number }[]
>();

expectTypeOf(await receive<string>("topic")).toEqualTypeOf<string>();
expectTypeOf(await receive<string>("topic", { timeout: "1h" })).toEqualTypeOf<string | undefined>();
expectTypeOf(await getEvent<number>("1", "total")).toEqualTypeOf<number | undefined>();
for await (const token of readStream<string>("1", "answer")) expectTypeOf(token).toEqualTypeOf<string>();
for await (const chunk of readStream<string>("1", "answer", { details: true }))
  expectTypeOf(chunk.value).toEqualTypeOf<string>();

async function nightly(time: Date, context: { region: string }) {
  "use workflow";
  return `${time.toISOString()} ${context.region}`;
}
await perdure.schedules.define("nightly", nightly, { cron: "0 3 * * *", context: { region: "eu" } });
// @ts-expect-error a context of the wrong type
await perdure.schedules.define("nightly", nightly, { cron: "0 3 * * *", context: 1 });

const kit = await launchTest();
kit.mock(charge, (cents) => ({ paid: cents }));
kit.mock(charge, async () => ({ paid: 1 }));
// @ts-expect-error a result of the wrong type
kit.mock(charge, () => "paid");
// A test runner's types may refuse a test that gives a value.
expectTypeOf(crashTest).returns.toEqualTypeOf<Promise<void>>();

const toDate = z.string().transform((text) => new Date(text));
const byDate = perdure.defineRequest("one", { input: toDate });
expectTypeOf(byDate.call).parameter(1).toEqualTypeOf<[string]>();
expectTypeOf(byDate.handle).parameter(0).parameters.toEqualTypeOf<[Date]>();
expectTypeOf(perdure.defineRequest("two", { input: [z.number(), toDate] }).handle)
  .parameter(0)
  .parameters.toEqualTypeOf<[number, Date]>();
perdure.defineRequest<[number, string], number>("first", { input: [z.number()] });
// @ts-expect-error The handler gets a Date.
perdure.defineRequest<[string]>("wrong", { input: toDate });
