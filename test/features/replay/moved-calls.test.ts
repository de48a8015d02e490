import { getRun, receive, runs, send, start } from "perdure";
import { expect, test } from "vitest";
import { digestOf } from "../../../runtime/engine/replay/argument-digest.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

/** Stands for the code that is deployed: whom it pays before and after it waits, and by what means. */
let code: { before: string[]; after?: string[]; together?: boolean };
let paid: string[] = [];

async function charge(order: { account: string }) {
  "use step";
  paid.push(order.account);
  return order.account;
}

async function transfer(account: string) {
  "use workflow";
  return charge({ account });
}

async function payout(means: "step" | "child" | "start" | "send") {
  "use workflow";
  const pay = (account: string) =>
    ({
      step: () => charge({ account }),
      child: () => transfer(account),
      start: () => start(transfer, [account]),
      send: () => send("payout", account, { topic: "ledger" }),
    })[means]();
  const receipts = [];
  if (code.together) receipts.push(...(await Promise.all(code.before.map(pay))));
  else for (const account of code.before) receipts.push(await pay(account));
  await receive();
  for (const account of code.after ?? []) receipts.push(await pay(account));
  return receipts;
}

async function collect() {
  "use workflow";
  const results = [];
  for (const id of code.before) results.push(await getRun(id).result());
  await receive();
  return results;
}

onBothStores(
  "calls of one name",
  (store) => {
    async function deploy(next: typeof code) {
      await store.relaunch({ worker: false });
      code = next;
      await store.relaunch({ suspendAfter: 0 });
    }

    /** Takes a run to its wait under one code, and wakes it under another. */
    async function change(old: typeof code, next: typeof code, means: Parameters<typeof payout>[0] = "step") {
      await deploy(old);
      await start(payout, [means], { id: "payout" });
      await eventually(async () => {
        expect(await runs.get("payout")).toMatchObject({ status: "suspended", entries: old.before.length });
        expect(await runs.list({ status: "running" })).toEqual([]);
      });
      await deploy(next);
      paid = [];
      await send("payout", "go");
    }

    test.each(["step", "child", "start", "send"] as const)("swapped, as a %s each, stall the run", async (means) => {
      await change({ before: ["ann", "bob"] }, { before: ["bob", "ann"] }, means);
      await untilStatus("payout", "stalled");
      expect((await runs.get("payout"))!.error).toMatchObject({
        message: expect.stringMatching(
          /#2 \(recorded at .*moved-calls\.test\.ts:\d+\) for the arguments .* gives to \S+#1/,
        ),
      });
      expect(paid).toEqual([]);
    });

    test("swapped side by side stall the run, and a rollback gives each its own outcome", async () => {
      await change({ before: ["ann", "bob"], together: true }, { before: ["bob", "ann"], together: true });
      await untilStatus("payout", "stalled");
      await deploy({ before: ["ann", "bob"], together: true });
      expect(await getRun("payout").result()).toEqual(["ann", "bob"]);
      expect(paid).toEqual([]);
    });

    test("swapped across the end of the journal stall the run before a recorded one is made again", async () => {
      await change({ before: ["ann"], after: ["bob"] }, { before: ["bob"], after: ["ann"] });
      await untilStatus("payout", "stalled");
      expect(paid).toEqual([]);
    });

    test("with one inserted in front stall the run", async () => {
      await change({ before: ["ann"] }, { before: ["bob", "ann"], together: true });
      await untilStatus("payout", "stalled");
      expect(paid).toEqual([]);
    });

    test("that wait for two runs' results stall the run when they are swapped", async () => {
      await deploy({ before: ["ann", "bob"] });
      for (const id of code.before) await start(transfer, [id], { id });
      const run = await start(collect, []);
      await eventually(async () => expect(await runs.get(run.id)).toMatchObject({ status: "suspended", entries: 2 }));
      await deploy({ before: ["bob", "ann"] });
      await send(run.id, "go");
      await untilStatus(run.id, "stalled");
    });

    test("with changed arguments go on, with the recorded outcomes and one warning", async () => {
      await change({ before: ["ann", "bob"] }, { before: ["ANN", "BOB"], after: ["ANN"] });
      expect(await getRun("payout").result()).toEqual(["ann", "bob", "ANN"]);
      expect(store.logs).toEqual([expect.stringMatching(/now calls charge#1 \(at .*\) with other arguments/)]);
    });

    test("that are unchanged replay without a word, also in a fork and an import", async () => {
      const same = { before: ["ann", "ann", "bob"], after: ["ann"] };
      await change(same, same);
      expect(await getRun("payout").result()).toEqual(["ann", "ann", "bob", "ann"]);
      const snapshot = await runs.export("payout");
      await runs.delete("payout");
      await runs.import(snapshot);
      expect(await (await runs.fork("payout", { from: "charge#4" })).result()).toEqual(["ann", "ann", "bob", "ann"]);
      expect(store.logs).toEqual([]);
    });
  },
  false,
);

test("a digest tells plain arguments apart", () => {
  const long = "x".repeat(1000);
  const values = [
    ...[null, 0, 1, -1, 0.5, 2 ** 32, NaN, 1n, true, false, "", "1", "null", `a${long}`, `b${long}`, `${long}a`],
    ...[[], [[]], [1, 2], [2, 1], [[1], 2], [[1, 2]], {}, { a: 1 }, { b: 1 }, { a: { b: 1 } }, { a: {}, b: 1 }],
    ...[new Date(0), new Date(1), new Set([3]), new Map([[1, 3]]), Buffer.from("a"), Buffer.from("b")],
    ...Array.from({ length: 50_000 }, (_, n) => [n + 2, `order-${n}`]).flat(),
  ];
  const digests = values.flatMap((value) => [digestOf([value]), digestOf([undefined, value])]);
  expect(new Set(digests).size).toBe(digests.length);
  expect(digests.every(Number.isSafeInteger)).toBe(true);
});

test("a digest leaves out what differs between processes, and ends on a cycle", () => {
  class Client {
    constructor(readonly socket: number) {}
  }
  expect(digestOf([new Client(1), () => 1, undefined])).toBe(digestOf([new Client(2), () => 2]));
  const ring = (id: number) => {
    const node = { id, next: {} };
    return (node.next = node);
  };
  expect(digestOf([ring(1)])).toBe(digestOf([ring(1)]));
  expect(digestOf([ring(1)])).not.toBe(digestOf([ring(2)]));
});

test("digests, which are stored, stay as they are", () => {
  expect(digestOf([{ id: "order-17", lines: [1, 2.5, 3n], at: new Date(0) }, "é".repeat(300)])).toMatchInlineSnapshot(
    `3599828800335334`,
  );
});
