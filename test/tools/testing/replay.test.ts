import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { configure, continueAsNew, receive, registerInstance, runs, send, sleep, start, step } from "perdure";
import { launchTest, replay } from "perdure/testing";
import { z } from "zod";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { checkStore } from "../../../runtime/worker/checking/check-store.js";
import { eventually, onBothStores } from "../../support/stores.js";

/** Stands for the deployed code: the steps that `parcel` takes. */
let route: string[];
let executed: string[];
beforeEach(() => void ([route, executed] = [["pack", "post"], []]));

async function parcel() {
  "use workflow";
  for (const name of route) await step(name, () => void executed.push(name));
  await sleep("1d");
}

async function delivery() {
  "use workflow";
  await parcel();
}

async function exported() {
  const kit = await launchTest();
  onTestFinished(() => kit.close());
  const run = await start(delivery, []);
  await run.result();
  const snapshot = await runs.export(run.id);
  await kit.close();
  executed = [];
  return snapshot;
}

test("replays an exported run and its child, executing no step", async () => {
  const snapshot = await exported();
  await replay(snapshot);
  await replay(JSON.stringify(snapshot));
  route = ["post", "pack"];
  await expect(replay(snapshot)).rejects.toThrow(/of parcel does not replay: .*pack#1.* asks for post#1/);
  expect(executed).toEqual([]);
  await expect(replay("{}")).rejects.toMatchObject({ code: "INVALID_SNAPSHOT" });
});

let afterCounting: "count" | "tally" = "count";

async function counted(times: number) {
  "use workflow";
  for (let round = 0; round < times; round++) await step("count", () => round);
  await step(afterCounting, () => times);
  await sleep("1d");
}

test("takes its limits from the configuration file, with no launch", async () => {
  const snapshot = await exported();
  const [home, folder] = [process.cwd(), mkdtempSync(join(tmpdir(), "perdure-replay-"))];
  writeFileSync(join(folder, "perdure.config.json"), '{ "limits": { "payload": 1 } }');
  process.chdir(folder);
  onTestFinished(() => {
    process.chdir(home);
    rmSync(folder, { recursive: true });
  });
  await expect(replay(snapshot)).rejects.toThrow("limits.payload, 1 bytes");
});

test("runs in different rounds of a loop have one cause", async () => {
  const kit = await launchTest();
  onTestFinished(() => kit.close());
  for (const times of [1, 2]) await start(counted, [times], { id: `${times} times` });
  await kit.advance();
  afterCounting = "tally";
  const { findings } = await withRuntime((runtime) => checkStore(runtime, {}, () => {}));
  expect(findings).toMatchObject([{ effect: "stall", runs: ["1 times", "2 times"] }]);
});

test("finds code that throws where a run was waiting", async () => {
  const kit = await launchTest();
  onTestFinished(() => kit.close());
  await start(parcel, [], { id: "waiting" });
  await kit.advance();
  const snapshot = await runs.export("waiting");
  route.push("a new last step");
  await replay(snapshot);
  route[2] = "";
  await expect(replay(snapshot)).rejects.toThrow(/at the end of its journal the code throws "PerdureError/);
});

async function rounds(names: string[]) {
  "use workflow";
  for (const name of names) await step(name, () => name);
  await continueAsNew(await receive<string[]>());
}

async function typed(_amount: number) {
  "use workflow";
}
configure(typed, { input: z.number() });

class Shop {
  async open() {
    "use workflow";
  }
}
registerInstance(new Shop(), "north");

const untilEntries = (id: string, entries: number) =>
  eventually(async () => expect((await runs.get(id))!.entries).toBe(entries));

onBothStores("a replay that only checks", (store) => {
  test("is not misled by a run that continues as new while it is read", async () => {
    await start(rounds, [["a"]], { id: "moving" });
    await untilEntries("moving", 1);
    const report = await withRuntime((runtime) => {
      const journals = Object.create(runtime.store.journals);
      let moved: Promise<unknown> | undefined;
      journals.read = async (id: string, seq: number) => {
        await (moved ??= send(id, ["x", "y", "z"]).then(() => untilEntries(id, 3)));
        return runtime.store.journals.read(id, seq);
      };
      return checkStore({ ...runtime, store: { ...runtime.store, journals } }, {}, () => {});
    });
    expect(report).toMatchObject({ checked: 1, findings: [] });
  });

  test("finds a missing instance and refused input, and sets pinned runs apart", async () => {
    await store.relaunch({ worker: false });
    await start("Shop.open", [], { id: "lost", instance: "south" });
    await start("Shop.open", [], { id: "fine", instance: "north" });
    await start(typed, [1], { id: "refused" });
    await store.query(`update perdure.runs set input = '["one"]', unchecked = true where id = 'refused'`);
    await runs.fork("fine", { appVersion: "v1" });
    const report = await withRuntime((runtime) => checkStore(runtime, {}, () => {}));
    expect(report).toEqual({
      checked: 3,
      sampled: 0,
      warnings: [],
      pinned: new Map([["v1", 1]]),
      findings: [
        { workflow: "Shop.open", effect: "wait", reason: expect.stringContaining('"south"'), runs: ["lost"] },
        { workflow: "typed", effect: "fail", reason: expect.stringContaining("its schema"), runs: ["refused"] },
      ],
    });
    const scoped = await withRuntime((runtime) => checkStore(runtime, { workflows: ["typed"] }, () => {}));
    expect(scoped.checked).toBe(1);
  });
});
