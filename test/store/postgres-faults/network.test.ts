import { getRun, receive, send, start, step, transaction } from "perdure";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { eventually, TestStore, untilStatus } from "../../support/stores.js";
import { Proxy } from "./proxy.js";

const store = new TestStore("postgres");
let proxy: Proxy;
let executed: string[];
let gate: { opened: Promise<void>; open: () => void };

beforeEach(async () => {
  await store.create();
  proxy = await Proxy.to(store.database);
  executed = [];
  let open!: () => void;
  gate = { opened: new Promise((resolve) => (open = resolve)), open };
  await store.launch({ database: proxy.url, suspendAfter: "1h" });
  await store.query("create table perdure.payments (amount integer)");
});

afterEach(async () => {
  proxy.refusing = false;
  await store.destroy();
  await proxy.close();
});

async function note(name: string) {
  "use step";
  executed.push(name);
  return `${name} done`;
}

async function twoSteps() {
  "use workflow";
  return [await note("first"), await note("second")];
}

async function parent() {
  "use workflow";
  return await twoSteps();
}

async function inbox() {
  "use workflow";
  const messages = [];
  while (messages.at(-1) !== "last") messages.push(await receive());
  return messages;
}

async function sender(runId: string) {
  "use workflow";
  await send(runId, "hello");
  await send(runId, "last");
}

async function pay() {
  "use workflow";
  return await transaction("pay", async (client) => {
    executed.push("pay");
    await client.query(`insert into ${store.schema}.payments values (5)`);
    return `paid on try ${executed.length}`;
  });
}

const payments = () => store.query("select amount from perdure.payments");
const history = () => store.query("select kind from perdure.history");

describe("when the reply to a commit is lost", () => {
  test.each([
    ["a run's start", /create_one/],
    ["a step", /first done/],
    ["a run's end", /\["first done","second done"]/],
  ])("%s takes effect once", async (_, commit) => {
    const lost = proxy.loseReply(commit);
    expect(await twoSteps()).toEqual(["first done", "second done"]);
    await lost;
    expect(executed).toEqual(["first", "second"]);
    expect(await store.query("select seq from perdure.entries order by seq")).toEqual([{ seq: 0 }, { seq: 1 }]);
    expect(await history()).toEqual([]);
    expect(store.logs).toEqual([]);
  });

  test("a child starts once", async () => {
    const lost = proxy.loseReply(/"workflow":"twoSteps"/);
    expect(await parent()).toEqual(["first done", "second done"]);
    await lost;
    expect(executed).toEqual(["first", "second"]);
    expect(await store.query("select 1 from perdure.runs")).toHaveLength(2);
  });

  test.each([
    ["a workflow", (id: string) => sender(id)],
    ["outside", (id: string) => send(id, "hello").then(() => send(id, "last"))],
  ])("a message from %s arrives once", async (_, post) => {
    const run = await start(inbox, []);
    const lost = proxy.loseReply(/send_one[^]*hello/);
    await post(run.id);
    await lost;
    expect(await run.result()).toEqual(["hello", "last"]);
  });

  test("a message is taken once", async () => {
    const run = await start(inbox, []);
    const lost = proxy.loseReply(/"num":\d+,"seq"/);
    await sender(run.id);
    await lost;
    expect(await run.result()).toEqual(["hello", "last"]);
  });

  test("a claimed run is executed by the worker that claimed it", async () => {
    const lost = proxy.loseReply(/set status = 'running'/);
    const run = await start(twoSteps, [], { delay: 20 });
    await lost;
    expect(await run.result()).toEqual(["first done", "second done"]);
    expect(executed).toEqual(["first", "second"]);
    expect(await history()).toEqual([]);
  });

  test("a transaction takes effect once, and gives its first result", async () => {
    const lost = proxy.loseReply(/payments values/);
    expect(await pay()).toBe("paid on try 1");
    await lost;
    expect(executed).toEqual(["pay"]);
    expect(await payments()).toEqual([{ amount: 5 }]);
  });
});

describe("when a transaction's connection breaks before the commit", () => {
  test.each(["cut", "halfOpen"] as const)("%s: it is made again", async (fault) => {
    void proxy.intercept(/payments values[^]*insert into \S+notes/, (link) => link[fault]());
    expect(await pay()).toBe("paid on try 2");
    expect(await payments()).toEqual([{ amount: 5 }]);
  });
});

test("polling delivers while the listening connection is silent, and the listener comes back", async () => {
  const run = await start(inbox, []);
  const listeners = () => [...proxy.links].filter((link) => link.listens && !link.silent);
  expect(listeners()).toHaveLength(1);
  listeners()[0].silent = true;
  // Written past perdure, so no hint of any kind tells of it.
  await store.query(`
    insert into perdure.messages (run_id, topic, key, sent_at, payload) values ('${run.id}', '', 'k', 0, '"last"')`);
  expect(await run.result()).toEqual(["last"]);

  await eventually(() => expect(listeners()).toHaveLength(1));
  expect(await twoSteps()).toHaveLength(2);
  expect(await history()).toEqual([]);
});

async function everyOperation(inboxId: string) {
  "use workflow";
  await step("hold", () => (executed.push("held"), gate.opened));
  const outcomes = await Promise.allSettled([
    note("step"),
    twoSteps(),
    start(twoSteps, []).then((run) => run.result()),
    send(inboxId, "last"),
    getRun(inboxId).status(),
    transaction("pay", async (client) => void (await client.query(`insert into ${store.schema}.payments values (5)`))),
  ]);
  return outcomes.map((outcome) => (outcome.status === "rejected" ? String(outcome.reason) : "ok"));
}

test("an outage never reaches workflow code, and is reported once", async () => {
  const receiver = await start(inbox, []);
  const run = await start(everyOperation, [receiver.id]);
  await eventually(() => expect(executed).toEqual(["held"]));
  // The operations are under way by now: the commit that they waited for went through.
  const broken = proxy.intercept(/advisory_xact_lock|"workflow":"twoSteps"|send_one/, () => {
    proxy.refusing = true;
    proxy.cut();
  });
  gate.open();
  await broken;
  await eventually(() => expect(proxy.refused).toBeGreaterThan(40));
  proxy.refusing = false;

  expect(await run.result()).toEqual(Array(6).fill("ok"));
  await untilStatus(receiver.id, "completed");
  expect(executed.toSorted()).toEqual(["first", "first", "held", "second", "second", "step"]);
  expect(await payments()).toEqual([{ amount: 5 }]);
  expect(store.logs).toEqual([expect.stringMatching(/can't be used.*Runs wait, and go on when it works again/)]);
});

async function wrongParameters() {
  "use workflow";
  await transaction("wrong", (client) => client.query("select $1::text, $2::text", ["one"]));
}

test("a user's mistake with the code of a broken connection is not taken for an outage", async () => {
  await expect(wrongParameters()).rejects.toMatchObject({ code: "08P01" });
});
