import {
  configure,
  currentStep,
  getRun,
  receive,
  RetryableError,
  runs,
  shutdown,
  start,
  step,
  type StepOptions,
} from "perdure";
import { beforeEach, expect, test } from "vitest";
import { addWorker } from "../../support/extra-workers.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

let plan: { options?: StepOptions; body(): unknown };
beforeEach(() => void (plan = { body: () => gates.pass("wire") }));

async function paying() {
  "use workflow";
  return step({ name: "wire", atMostOnce: true, retryDelay: 0, ...plan.options }, () => plan.body());
}

async function wire() {
  "use step";
  gates.arrivals.push("wire");
}
configure(wire, { atMostOnce: true });

async function notWaiting() {
  "use workflow";
  void wire();
  await mark("other");
}

async function nesting(atMostOnce: boolean) {
  "use workflow";
  await step({ name: "outer", atMostOnce }, () => wire());
}

async function wiring() {
  "use workflow";
  await wire();
}

async function settling(inChild: boolean) {
  "use workflow";
  try {
    await mark("began");
    await receive();
  } finally {
    await (inChild ? wiring() : wire());
  }
}

/** Its wires end as `plan.body` says, and the last step fails when its gate opens. */
async function sideBySide(...names: string[]) {
  "use workflow";
  const wires = names.map((name) => step({ name: "wire", atMostOnce: true }, () => gates.pass(name).then(plan.body)));
  await Promise.all([...wires, step("other", () => (mended ? "fine" : gated("bad")))]);
}
let mended = false;
beforeEach(() => void (mended = false));

async function forgetful() {
  "use workflow";
  await step({ name: "wire", atMostOnce: true }, () => plan.body());
}
configure(forgetful, { durable: false, recover: true });

function failing(...errors: Error[]) {
  return () => {
    const error = errors[gates.arrivals.push("wire") - 1];
    if (error) throw error;
    return "sent";
  };
}

const IN_DOUBT = { code: "IN_DOUBT", message: expect.stringContaining("Step wire#1") };

onBothStores("atMostOnce", (store) => {
  /** For what does not depend on the store's SQL. */
  const onOneStore = test.runIf(store.kind === "sqlite");

  test("the note is committed before the step begins", async () => {
    plan.body = async () => (await store.query<{ value: string }>("select value from perdure.notes"))[0]?.value;
    expect(await paying()).toContain('"begun":"once"');
  });

  onOneStore.for([paying, forgetful])("an attempt that a shutdown cuts off is in doubt: %o", async (workflow) => {
    const run = await start(workflow, []);
    await gates.reached("wire");
    await store.relaunch();
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    expect(gates.arrivals).toEqual(["wire"]);
  });

  test("after a crash it is in doubt, and only a resume that accepts that makes it again", async () => {
    await store.relaunch({ worker: false });
    const worker = await addWorker(store, { workerId: "doomed" });
    const run = await start(paying, []);
    await gates.reached("wire");
    await worker.halt();
    await runs.recover(["doomed"]);
    await store.relaunch();
    gates.open("wire");
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    await runs.resume(run.id);
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    expect(gates.count("wire")).toBe(1);
    await runs.resume(run.id, { accept: true });
    await run.result();
    expect(gates.count("wire")).toBe(2);
  });

  test.runIf(store.kind === "postgres")("the note is flushed though other commits are not", async () => {
    await store.query(`
      create table perdure.flushes (setting text);
      create function perdure.note_flush() returns trigger language plpgsql as $$
        begin insert into perdure.flushes values (tg_table_name || ' ' || current_setting('synchronous_commit')); return null; end $$;
      create constraint trigger flush after insert on perdure.notes initially deferred for each row execute function perdure.note_flush();
      create constraint trigger flush after insert on perdure.entries initially deferred for each row execute function perdure.note_flush()`);
    const url = new URL(store.database);
    url.searchParams.set("options", "-c synchronous_commit=off");
    await store.relaunch({ database: url.href });
    await wiring();
    const flushes = await store.query("select setting from perdure.flushes order by setting");
    expect(flushes).toEqual([{ setting: "entries off" }, { setting: "notes on" }]);
  });

  test("a worker that lives through a failover writes back the note that was lost", async () => {
    const run = await start(paying, []);
    await gates.reached("wire");
    await store.query("delete from perdure.notes");
    await store.query("update perdure.workers set renewals = 0");
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    expect(store.logs).toEqual([expect.stringContaining("may have lost its last commits")]);
    expect(gates.arrivals).toEqual(["wire"]);
  });

  onOneStore("a shutdown that lets it finish keeps its result", async () => {
    const run = await start(paying, []);
    await gates.reached("wire");
    const ending = shutdown();
    gates.open("wire");
    await ending;
    await store.launch();
    await run.result();
    expect(gates.arrivals).toEqual(["wire"]);
  });

  onOneStore("a forced cancel and a resume, or an export and an import, do not repeat it", async () => {
    const run = await start(paying, []);
    await gates.reached("wire");
    await run.cancel({ force: true });
    const snapshot = await runs.export(run.id);
    await runs.delete(run.id);
    await runs.import(snapshot);
    await runs.resume(run.id);
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    expect(gates.arrivals).toEqual(["wire"]);
  });

  onOneStore("a timeout is in doubt, and is not retried", async () => {
    plan.options = { timeout: 10, retries: 3, shouldRetry: () => true };
    await expect(paying()).rejects.toMatchObject({ ...IN_DOUBT, cause: { code: "TIMEOUT" } });
    expect(gates.arrivals).toEqual(["wire"]);
  });

  onOneStore("only an error that says so is retried, whatever the defaults", async () => {
    await store.relaunch({ defaults: { step: { retries: 5, shouldRetry: () => true } } });
    plan.body = failing(new RetryableError("busy"), new Error("connection lost"));
    const run = await start(paying, []);
    await expect(run.result()).rejects.toThrow("connection lost");
    await runs.resume(run.id);
    await expect(run.result()).rejects.toMatchObject(IN_DOUBT);
    expect(gates.count("wire")).toBe(2);

    gates.reset();
    plan = { body: failing(new Error("refused")), options: { shouldRetry: (error) => /refused/.test(String(error)) } };
    expect(await paying()).toBe("sent");
  });

  onOneStore("a resume makes it again if it failed with a RetryableError", async () => {
    plan.body = failing(new RetryableError("busy"));
    const run = await start(paying, []);
    await untilStatus(run.id, "failed");
    await runs.resume(run.id);
    expect(await run.result()).toBe("sent");
  });

  onOneStore("it runs once though the workflow ends without awaiting it", async () => {
    await notWaiting();
    await eventually(() => expect(gates.arrivals.toSorted()).toEqual(["other", "wire"]));
  });

  onOneStore("a step that could be repeated may not call it", async () => {
    await expect(nesting(false)).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    expect(gates.arrivals).toEqual([]);
    await nesting(true);
    await wire();
    expect(gates.arrivals).toEqual(["wire", "wire"]);
  });

  onOneStore(
    "nor may a run that such a step starts with no id, and a step that has called it is not retried",
    async () => {
      plan = { options: { atMostOnce: false }, body: () => wiring() };
      await expect(paying()).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
      plan.body = async () => (await start(wiring, [], { id: currentStep().idempotencyKey })).result();
      await paying();
      for (const call of [wire, wiring]) {
        plan = { options: { retries: 3 }, body: () => call().then(() => Promise.reject(new RetryableError("busy"))) };
        await expect(paying()).rejects.toThrow("busy");
      }
      expect(gates.count("wire")).toBe(3);
    },
  );

  test.for([false, true])("a resume that would repeat a clean-up is refused; in a child: %s", async (inChild) => {
    const run = await start(settling, [inChild]);
    await gates.reached("began");
    await run.cancel();
    await untilStatus(run.id, "cancelled");
    await expect(runs.resume(run.id)).rejects.toThrow("wire#1");
    expect(await runs.resume(run.id, { accept: true })).toEqual([run.id]);
  });

  onOneStore("a run that fails keeps the result of one that is still at work", async () => {
    plan.body = () => "sent";
    const run = await start(sideBySide, ["a"]);
    await gates.allReached("a", "bad");
    gates.open("bad");
    await eventually(async () =>
      expect(await runs.steps(run.id)).toContainEqual(expect.objectContaining({ status: "failed" })),
    );
    gates.open("a");
    await untilStatus(run.id, "failed");
    mended = true;
    await runs.resume(run.id, { accept: true });
    await run.result();
    expect(gates.count("a")).toBe(1);
  });

  onOneStore(
    "the error names all that are in doubt, one resume makes them all, and a deploy does not end the doubt",
    async () => {
      [mended, plan.body] = [true, () => "sent"];
      const run = await start(sideBySide, ["a", "b"]);
      await gates.allReached("a", "b");
      await store.relaunch();
      await expect(run.result()).rejects.toThrow("Step wire#1, like wire#2, has begun before");
      gates.open("a", "b");
      await runs.resume(run.id, { accept: true });
      await run.result();
      expect(gates.arrivals).toEqual(["a", "b", "a", "b"]);

      plan = { body: () => gates.pass("wire") };
      const other = await start(paying, []);
      await gates.reached("wire");
      plan.options = { atMostOnce: false };
      await store.relaunch();
      await expect(other.result()).rejects.toMatchObject(IN_DOUBT);
    },
  );

  test("a run of the first release that has begun one is kept from that release's workers", async () => {
    await store.relaunch({ worker: false });
    const { id } = await start(paying, []);
    await store.query("update perdure.runs set pinned_version = null");
    await store.relaunch();
    await gates.reached("wire");
    expect(await store.query("select pinned_version from perdure.runs")).toEqual([
      { pinned_version: "perdure rules 1" },
    ]);
    await store.relaunch();
    await expect(getRun(id).result()).rejects.toMatchObject(IN_DOUBT);
  });
});
