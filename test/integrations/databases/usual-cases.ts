// What is quick enough for `npm test`.
import { createHook, getRun, receive, resumeHook, runs, send, sendMany, start, transaction } from "perdure";
import { expect, test } from "vitest";
import { eventually } from "../../support/stores.js";
import { type Bank, type Body, failure } from "./bank.js";

async function inbox(greeting: string) {
  "use workflow";
  return [greeting, await receive("mail"), await receive("mail")];
}

async function hooked(token: string) {
  "use workflow";
  const hook = createHook({ token });
  return [await receive(), await hook, await hook];
}

export const overdrawn = () => Promise.reject(new RangeError("Overdrawn."));
/** What a library might take for a parameter, or for the end of a string. */
const AWKWARD = `it's "?" \\? $1 $$ :name ; \\ é 💶 perdure.runs -- \n`;

export function usualCases(bank: Bank) {
  test("the function gets the library's transaction, whose results are stored, and its error undoes all", async () => {
    const { library } = bank;
    const result = await bank.run(async (tx) => ({
      opened: await library.open(tx, "ann", 5),
      added: await library.add(tx, "ann", 2),
      rows: await library.list(tx),
      text: AWKWARD,
    }));
    expect([library.changed(result.added), result.text]).toEqual([1, AWKWARD]);
    expect([...result.rows]).toEqual([...(await library.list(library.db))]);
    expect(Number(result.rows[0].inCents)).toBe(7);
    await expect(bank.run(async (tx) => library.add(tx, "ann", 1).then(overdrawn))).rejects.toThrow("Overdrawn.");
    const twice = await failure(bank.run((tx) => library.add(tx, "ann", 1).then(() => library.open(tx, "ann"))));
    expect([twice.code ?? twice.cause.code, bank.tries]).toEqual([expect.stringMatching(/^(23505|P2002)$/), 1]);
    const unstorable = bank.run((tx) => library.add(tx, "ann", 1).then(() => Symbol()));
    await expect(unstorable).rejects.toMatchObject({ code: "UNSTORABLE_VALUE" });
    expect(library.changed(await bank.call((tx) => library.add(tx, "ann", 3)))).toBe(1);
    expect([await bank.balances(), bank.store.logs]).toEqual([{ ann: 10 }, []]);
  });

  test("only perdure commits, and inner transactions undo their own part", async () => {
    const { open, raw, savepoint, db } = bank.library;
    for (const [begin, commit] of [
      ["begin", "commit"],
      ["select 1", "/* done */ END WORK;"],
    ]) {
      const early: Body = async (tx) => (
        await raw(tx, begin),
        await open(tx, "early"),
        await raw(tx, commit),
        overdrawn()
      );
      await expect(bank.run(early)).rejects.toThrow("Overdrawn.");
    }
    await expect(bank.run((tx) => open(tx, "a").then(() => raw(tx, "select 1; commit")))).rejects.toThrow(/by itself/);
    expect(await bank.run((tx) => open(tx, "a").then(() => raw(tx, "rollback").then(() => "declined")))).toBe(
      "declined",
    );
    expect(await bank.balances()).toEqual({});
    await bank.run(async (tx) => {
      await open(tx, "a");
      const twice: Body = (inner) => open(inner, "b").then(() => open(inner, "a"));
      await failure(transaction("twice", twice, { db }));
      await transaction("once", (inner) => open(inner, "c"), { db: tx });
      if (savepoint) await failure(savepoint(tx, async (inner) => twice(inner)));
      await expect(transaction("plain", overdrawn)).rejects.toThrow(/Give both the same db/);
    });
    expect(await bank.balances()).toEqual({ a: 0, c: 0 });
  });

  test("savepoints that overlap lose no write in silence", async () => {
    const { open, savepoint } = bank.library;
    const names = ["x", "bad", "y"];
    const each = (tx: unknown, name: string) =>
      savepoint?.(tx, (inner) => open(inner, name).then(() => name === "bad" && overdrawn())) ?? overdrawn();
    const settled = await bank.run((tx) => Promise.allSettled(names.map((name) => each(tx, name)))).catch(() => []);
    const kept = names.filter((_, index) => settled[index]?.status === "fulfilled");
    expect(Object.keys(await bank.balances()).sort()).toEqual(kept);
  });

  test("db in the function is refused, and so is a transaction that is kept", async () => {
    const { open, db, transact } = bank.library;
    let kept: unknown;
    const bodies: Body[] = [
      () => open(db, "a"),
      (tx) => open((kept = tx), "b").then(() => open(db, "a").then(String, String)),
      () => transact(async (own) => open(own, "a")),
    ];
    for (const body of bodies) {
      const message = expect.stringMatching(/^Transaction "save" used its .* db, .* Use the transaction/);
      await expect(bank.run(body)).rejects.toMatchObject({ code: "WRONG_CONTEXT", message });
    }
    await failure(open(kept, "late"));
    await expect(start(inbox, [""], { transaction: kept! })).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    // Other code goes on using it meanwhile.
    let resume!: () => void;
    const outside = new Promise<void>((resolve) => (resume = resolve)).then(() => open(db, "outside"));
    await expect(bank.run(() => (resume(), outside.then(overdrawn)))).rejects.toThrow("Overdrawn.");
    expect(await bank.balances()).toEqual({ outside: 0 });
  });

  test("a write through a db that was not given is warned of, and a read is not", async () => {
    const { open, list } = bank.library;
    const { db } = await bank.connect(bank.url);
    await bank.run((tx) => open(tx, "own").then(() => list(db)));
    expect(bank.store.logs).toEqual([]);
    await bank.run(() => open(db, "a"));
    expect(bank.store.logs).toEqual([
      expect.stringMatching(/save#1 .* sent `insert into \S*accounts.* another connection/),
    ]);
  });

  test("an array of queries, which nothing would send, is refused", async () => {
    const body: Body = async (tx) => [bank.library.raw(tx, "select 1")];
    await expect(bank.call(body)).rejects.toThrow(/array of queries.*Promise\.all/);
  });

  test("a conflict has it run again, though the function hides the error", async () => {
    const { open, add, db } = bank.library;
    await open(db, "ann");
    const body: Body = async (tx) => {
      if (bank.tries === 1) await bank.store.query("update accounts set in_cents = in_cents + 10");
      await add(tx, "ann", 1).then(String, String);
    };
    await bank.run(body, { isolation: "repeatable read" });
    expect([bank.tries, await bank.balances()]).toEqual([2, { ann: 11 }]);
    await bank.call(body, { isolation: "serializable" });
    expect([bank.tries, await bank.balances()]).toEqual([2, { ann: 22 }]);
  });

  test("start and send happen only if the library's transaction commits", async () => {
    const { transact, db } = bank.library;
    const post = async (transaction: object, id: string) => {
      await start(inbox, [AWKWARD], { id, transaction });
      await start(inbox, ["again"], { id, transaction, onConflict: "join" });
      await send(id, 1n, { topic: "mail", transaction });
      await sendMany([{ runId: id, message: AWKWARD, topic: "mail" }], { transaction });
    };
    await expect(transact((tx) => post(tx, "undone").then(overdrawn))).rejects.toThrow("Overdrawn.");
    await expect(bank.run((tx) => post(tx, "undone").then(overdrawn))).rejects.toThrow("Overdrawn.");
    await expect(bank.run(() => start(inbox, [""]).then(overdrawn))).rejects.toThrow("Overdrawn.");
    await expect(post(db, "outside")).rejects.toThrow(/database\. Give the transaction/);
    await failure(post((await transact(async (tx) => ({ tx }))).tx, "late"));
    expect(await runs.list({ workflow: "inbox" })).toEqual([]);
    for (const options of [{ id: "replaced" }, { dedupe: "key" }]) {
      await start(inbox, ["old"], options);
      const run = await transact((tx) => start(inbox, ["new"], { ...options, onConflict: "replace", transaction: tx }));
      await sendMany([1, 2].map((message) => ({ runId: run.id, message, topic: "mail" })));
      expect(await run.result()).toEqual(["new", 1, 2]);
    }
    await transact((tx) => post(tx, "own"));
    await bank.run((tx) => post(tx, "perdure's"));
    for (const id of ["own", "perdure's"]) expect(await getRun(id).result()).toEqual([AWKWARD, 1n, AWKWARD]);
  });

  test("so do resumeHook and a send with start", async () => {
    const { transact } = bank.library;
    const begin = async (transaction: object) => {
      await resumeHook("t", AWKWARD, { keepFor: "1h", transaction });
      await send("hooked", 1, { start: { workflow: hooked, args: ["t"] }, transaction });
    };
    await expect(transact((tx) => begin(tx).then(overdrawn))).rejects.toThrow("Overdrawn.");
    await transact(begin);
    await eventually(async () => expect((await runs.get("hooked"))!.entries).toBe(2));
    await bank.run(() => resumeHook("t", 2));
    expect(await getRun("hooked").result()).toEqual([1, AWKWARD, 2]);
  });
}
