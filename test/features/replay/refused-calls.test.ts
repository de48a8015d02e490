import { getRun, receive, registerInstance, runs, send, setEvent, start, step, writeStream } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { operationsOf, replayed } from "../../support/read-journal.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

class Till {
  async charge(waits: boolean) {
    "use workflow";
    return waits ? receive() : "charged";
  }
}

/** Each process makes its own, and may not have registered it yet. */
let till: Till;
let tills = 0;
const register = () => registerInstance(till, `till ${tills++}`);
beforeEach(() => void (till = new Till()));

const BIG = "x".repeat(3000);
const LOW = { limits: { payload: 2500, name: 100 } };

async function echo(value: unknown) {
  "use workflow";
  return typeof value;
}

const CALLS: Record<string, (id: string) => Promise<unknown>> = {
  method: () => till.charge(false),
  waitingMethod: () => till.charge(true),
  startedMethod: () => start(till.charge, [false], { instance: till }),
  child: () => echo(BIG),
  start: () => start(echo, [BIG]),
  send: (id) => send(id, BIG),
  setEvent: () => setEvent("key", BIG),
  writeStream: () => writeStream("key", BIG),
  longId: async () => getRun(BIG.slice(0, 200)),
  unstorableKey: () => setEvent(`\0${BIG}`, 1),
  longName: () => step(BIG.slice(0, 200), () => 1),
};

async function trying(id: string, names: string[]) {
  "use workflow";
  await step("lead", () => 1);
  const outcomes = [];
  for (const name of names)
    outcomes.push(
      await CALLS[name](id).then(
        () => "done",
        (error) => error.code,
      ),
    );
  return outcomes;
}

async function stubborn() {
  "use workflow";
  return echo(BIG);
}

const PROCESS_BOUND = ["method", "startedMethod", "child", "start", "send", "setEvent", "writeStream"];

onBothStores(
  "a call that one process refuses and another does not",
  (store) => {
    const begin = (names: string[]) => start(trying, ["run", names], { id: "run" });

    test("replays as it went, where it would be refused", async () => {
      await store.launch();
      register();
      const names = [...PROCESS_BOUND, "longId"];
      const first = await (await begin(names)).result();
      expect(first).toEqual(names.map(() => "done"));
      till = new Till();
      expect(await replayed(store, "run", LOW)).toEqual(first);
      expect(store.logs).toEqual([]);
    });

    test("replays as refused, where it would go through", async () => {
      await store.launch(LOW);
      const first = await (await begin(PROCESS_BOUND)).result();
      expect(first).toEqual([...Array(2).fill("INVALID_ARGUMENT"), ...Array(5).fill("LIMIT_EXCEEDED")]);
      register();
      expect(await replayed(store, "run")).toEqual(first);
      expect(store.logs).toEqual([]);
    });

    test("stalls a parent whose child is under way, until the object is registered", async () => {
      await store.launch({ suspendAfter: "1h" });
      register();
      const run = await begin(["waitingMethod"]);
      const [child] = await eventually(async () => {
        const children = await store.query<{ id: string }>("select id from perdure.runs where parent = 'run'");
        expect(children).toHaveLength(1);
        return children;
      });
      till = new Till();
      await store.relaunch();
      await eventually(async () => expect(["stalled", "completed"]).toContain(await run.status()));
      expect(await run.status()).toBe("stalled");
      await eventually(() => expect(store.logs.join()).toMatch(/Till\.charge#1.*registerInstance/));
      register();
      await send(child.id, "paid");
      expect(await run.result()).toEqual(["done"]);
    });

    test("stalls if the name itself is refused", async () => {
      await store.launch();
      expect(await (await begin(["longName", "unstorableKey"])).result()).toEqual(["done", "LIMIT_EXCEEDED"]);
      await store.relaunch(LOW);
      await untilStatus((await runs.fork("run", { from: 2 })).id, "stalled");
    });

    test("is refused again if a crash came before its entry", async () => {
      await store.launch(LOW);
      const run = await begin(["writeStream"]);
      await run.result();
      await store.query("delete from perdure.entries where seq > 0");
      await store.query("update perdure.runs set status = 'interrupted', interrupted = true, ended_at = null");
      await store.relaunch(LOW);
      expect(await run.result()).toEqual(["LIMIT_EXCEEDED"]);
    });

    test("goes through when the limit is raised and the run resumed", async () => {
      await store.launch(LOW);
      const run = await start(stubborn, []);
      await expect(run.result()).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
      await store.relaunch();
      await runs.resume(run.id);
      expect(await run.result()).toBe("string");
      expect(await operationsOf(store, run.id)).toEqual(["echo#1"]);
    });
  },
  false,
);
