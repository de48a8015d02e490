// Leaves runs in every status, and finishes them.
import { expect } from "vitest";
import { eventually } from "../../support/stores.js";
import { App } from "./app.js";
import type { Build } from "./build.js";

/** Each run by its id: its workflow, and the status in which it is left. */
const LEFT = {
  queued: ["plain", "queued"],
  delayed: ["plain", "delayed"],
  completed: ["plain", "completed"],
  failed: ["failing", "failed"],
  cancelled: ["listening", "cancelled"],
  stalled: ["stalling", "stalled"],
  interrupted: ["midStep", "interrupted"],
  running: ["midStep", "running"],
  nesting: ["nesting", "running"],
  cleaning: ["cleaning", "running"],
  retrying: ["retrying", "suspended"],
  sleeping: ["sleeping", "suspended"],
  listening: ["listening", "suspended"],
  parent: ["parent", "suspended"],
  classifying: ["classifying", "suspended"],
  dated: ["dated", "suspended"],
};
type Id = keyof typeof LEFT;
const OPTIONS: Partial<Record<Id, object>> = {
  queued: { queue: "side" },
  delayed: { delay: "365d" },
  interrupted: { queue: "side" },
};

/** One process shuts down in mid-step, and a second is killed. Gives what their steps did. */
export async function leaveRuns(build: Build, database: string) {
  const begin = (app: App, id: Id) =>
    app.call("start", LEFT[id][0], LEFT[id][0] === "plain" ? [1] : [], { id, ...OPTIONS[id] });
  const reach = (app: App, id: Id) => app.until(id, { status: LEFT[id][1] });
  const first = await App.launch(build, database, { stuck: true });
  for (const queue of ["side", "main"]) await first.call("defineQueue", queue);
  await begin(first, "interrupted");
  await first.did("interrupted", "hang");
  await first.call("shutdown");
  await first.kill();

  const app = await App.launch(build, database, { stuck: true, queues: ["main"] });
  // These wake by themselves, so they come last.
  const timed: Id[] = ["retrying", "sleeping", "dated"];
  const others = (Object.keys(LEFT) as Id[]).filter((id) => !timed.includes(id));
  for (const id of others) if (id !== "interrupted") await begin(app, id);
  for (const id of ["cancelled", "cleaning"]) await app.until(id, { status: "suspended" });
  await app.call("cancel", ["cancelled", "cleaning"]);
  await Promise.all([
    app.did("cleaning", "refund"),
    app.did("running", "hang"),
    app.did("nesting", "between transfers"),
  ]);
  for (const id of others) await reach(app, id);
  await app.until((await app.call("children", "parent"))[0], { status: "suspended" });
  for (const id of timed) await begin(app, id);
  for (const id of timed) await reach(app, id);
  await app.kill();
  return [...first.effects, ...app.effects];
}

/** Gives how each run but "dated" ended, and what its steps did on the way. */
export async function finishRuns(app: App) {
  await app.call("resume", ["delayed", "cancelled", "stalled", "failed"]);
  await app.call("fork", "completed", { id: "fork", from: "inline" });
  const [child] = await app.call("children", "parent");
  for (const id of ["cancelled", "listening", "classifying", child]) await app.call("go", id);
  const ends: Record<
    string,
    { status: string; result: unknown; error: unknown; operations: string[]; effects: object[] }
  > = {};
  for (const id of [...Object.keys(LEFT).filter((id) => id !== "dated"), "fork", child]) {
    const { status, result, error } = await app.until(id, { endedAt: expect.any(String) });
    const effects = app.effects.filter((effect) => effect.run === id);
    ends[id === child ? "child" : id] = {
      status,
      result,
      error,
      operations: await app.call("operations", id),
      effects,
    };
  }
  return ends;
}

/** The release computes a later time at each wake. */
export async function expectToOversleep(app: App) {
  const { dueAt } = await app.until("dated", { status: "suspended" });
  await eventually(async () =>
    expect(Date.parse((await app.call("get", "dated")).dueAt)).toBeGreaterThan(Date.parse(dueAt)),
  );
}
