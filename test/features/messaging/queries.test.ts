import {
  configure,
  continueAsNew,
  createHook,
  currentRun,
  defineQuery,
  receive,
  resumeHook,
  runs,
  send,
  setEvent,
  sleep,
  start,
  step,
  until,
} from "perdure";
import { expect, test } from "vitest";
import { z } from "zod";
import { addWorker, range } from "../../support/extra-workers.js";
import { Program } from "../../support/processes.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

const items = defineQuery<[prefix?: string], string[]>("items");
const token = defineQuery<[], string>("token");
const misuse = (name: string) => defineQuery(name);

async function list(seen: string[]) {
  "use workflow";
  let reads = 0;
  items.handle((prefix = "") => seen.filter((item) => item.startsWith(prefix)));
  misuse("id").handle(() => currentRun().id);
  misuse("broken").handle(() => seen[99]!.length);
  misuse("changes").handle(() => seen.reverse());
  misuse("counts").handle(() => ++reads);
  misuse("step").handle(() => void mark("in a query"));
  misuse("sleep").handle(() => void sleep(1));
  misuse("event").handle(() => void setEvent("a", 1));
  misuse("send").handle(() => void send("a", 1));
  misuse("child").handle(() => void list([]));
  misuse("swallows").handle(() => {
    try {
      void receive();
    } catch {
      // It is refused all the same.
    }
  });
  misuse("async").handle(async () => 1);
  for await (const item of createHook({ token: "items", schema: z.string() })) {
    if (item === "end") break;
    if (item === "stall") await new Promise((resolve) => timer(resolve));
    seen.push(await (item === "slow" ? gated(item) : mark(item)));
  }
  return reads;
}

const timer = (callback: (value: unknown) => void) => setTimeout(callback, 1);

async function counter(seen: string[]) {
  "use workflow";
  items.handle(() => seen);
  seen.push(await receive<string>());
  return continueAsNew(seen);
}

async function givesToken() {
  "use workflow";
  const hook = createHook();
  token.handle(() => hook.token);
  return await hook;
}

let entered = 0;

async function fleeting() {
  "use workflow";
  entered++;
  items.handle(() => []);
  return await createHook({ token: "fleeting", schema: z.string() });
}
configure(fleeting, { durable: false });

let renamed = false;

async function changing() {
  "use workflow";
  const seen: string[] = [];
  items.handle(() => seen);
  seen.push(await step(renamed ? "new" : "old", () => "a"));
  await until(() => false);
}

const code = (code: string) => expect.objectContaining({ code });

async function listWith(...values: string[]) {
  const run = await start(list, [[]]);
  for (const value of values) await resumeHook("items", value, { keepFor: "1m" });
  return run;
}

onBothStores(
  "queries",
  (store) => {
    const everything = () =>
      Promise.all(
        ["runs", "entries", "notes", "messages", "history"].map((name) => store.query(`select * from perdure.${name}`)),
      );

    test("a suspended run answers with no write and no step, and so does a finished one", async () => {
      const run = await listWith("a", "b");
      await eventually(async () => expect(await items.call(run.id, [])).toEqual(["a", "b"]));
      await untilStatus(run.id, "suspended");
      const before = await everything();
      expect(await items.call(run.id, ["b"])).toEqual(["b"]);
      expect(await misuse("id").call(run.id, [])).toBe(run.id);
      expect(await everything()).toEqual(before);
      await resumeHook("items", "end");
      await run.result();
      expect(await items.call(run.id, [])).toEqual(["a", "b"]);
      expect(gates.arrivals).toEqual(["a", "b"]);
      expect(store.logs).toEqual([]);
    });

    test("a run that is in another worker's memory answers a client", async () => {
      await store.relaunch({ worker: false });
      await addWorker(store);
      const run = await listWith("a", "slow");
      await gates.reached("slow");
      expect(await items.call(run.id, [])).toEqual(["a"]);
    });

    test("a handler that throws, changes state or calls an operation fails its caller, and not the run", async () => {
      const run = await listWith("a", "b");
      await eventually(async () => expect(await items.call(run.id, [])).toHaveLength(2));
      await expect(misuse("broken").call(run.id, [])).rejects.toBeInstanceOf(TypeError);
      for (const name of ["changes", "counts", "step", "sleep", "event", "send", "child", "swallows", "async"])
        await expect(misuse(name).call(run.id, []), name).rejects.toEqual(code("WRONG_CONTEXT"));
      await expect(misuse("item").call(run.id, [])).rejects.toThrow(
        'no handler for query "item". Did you mean "items"?',
      );
      await expect(items.call("nobody", [])).rejects.toEqual(code("NOT_FOUND"));
      await resumeHook("items", "end");
      expect(await run.result()).toBe(0);
      expect(await items.call(run.id, [])).toEqual(["a", "b"]);
      expect(gates.arrivals).toEqual(["a", "b"]);
    });

    test("a stalled run answers, unless the code can't get to its present state", async () => {
      const run = await listWith("a", "stall");
      await untilStatus(run.id, "stalled");
      expect(await items.call(run.id, [])).toEqual(["a"]);

      renamed = false;
      const other = await start(changing, []);
      await untilStatus(other.id, "suspended");
      renamed = true;
      await expect(items.call(other.id, [])).rejects.toEqual(code("STALLED"));
    });

    test("a run that keeps continuing as new gives only states that it has had", async () => {
      const run = await start(counter, [[]]);
      const all = range(15).map(String);
      for (const value of all) void send(run.id, value);
      for (let seen: string[] = []; seen.length < all.length;) {
        const before = seen.length;
        seen = await items.call(run.id, []);
        expect(seen).toEqual(all.slice(0, Math.max(before, seen.length)));
      }
    });

    test("a run that is not durable is never replayed, for a query or for a schema", async () => {
      entered = 0;
      const run = await start(fleeting, []);
      await eventually(async () => expect((await runs.inbox(run.id)).hooks).toHaveLength(1));
      await expect(items.call(run.id, [])).rejects.toThrow("durable: false");
      for (const value of [1, "fits"]) await resumeHook("fleeting", value);
      expect([await run.result(), entered]).toEqual(["fits", 1]);
    });

    test("a token that a query gives is live", async () => {
      for (const n of range(5)) {
        const run = await start(givesToken, [], { delay: n * 5 });
        await resumeHook(await token.call(run.id, []), n);
        expect(await run.result()).toBe(n);
      }
      const { id } = await start(givesToken, [], { delay: "1h" });
      await expect(token.call(id, [], { timeout: 20 })).rejects.toEqual(code("TIMEOUT"));
    });

    test("a client without the code gets its answers, and a schema's refusal, from a worker", async () => {
      const run = await listWith("a", "b");
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(4));
      const client = new Program(new URL("fixtures/asker.ts", import.meta.url), [run.id], store.env);
      expect(await client.exited, client.stderr).toBe(0);
      expect(client.lines).toEqual(["INVALID_INPUT", '["b"]', expect.stringContaining("undefined"), "null"]);
      await run.result();
      expect(await store.query("select 1 from perdure.questions")).toEqual([]);
    });
  },
  { suspendAfter: 20, defaults: { workflow: { strict: true } } },
);
