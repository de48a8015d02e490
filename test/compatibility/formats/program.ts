// Makes runs in every status, and finishes them. Each format keeps the compiled copy of this that made its fixtures.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import * as perdure from "perdure";
import {
  configure,
  currentStep,
  getRun,
  receive,
  runs,
  type RunStatus,
  sleep,
  start,
  step,
  transaction,
} from "perdure";

const [phase, folder] = process.argv.slice(2);
const making = phase.startsWith("make");
const STATUSES: RunStatus[] = [
  "delayed",
  "queued",
  "running",
  "suspended",
  "interrupted",
  "stalled",
  "completed",
  "failed",
  "cancelled",
];
const VALUE = { when: new Date(0), big: 1n, map: new Map([["\0", Buffer.from("é")]]), none: undefined };

class Declined extends Error {
  code = "card";
}

async function echo<T>(value: T) {
  "use step";
  console.log(`ran ${currentStep().runId} ${currentStep().id}`);
  return value;
}

async function decline() {
  "use step";
  throw new Declined(`attempt ${currentStep().attempt}`);
}
configure(decline, { retries: 1, retryDelay: 1 });

/** Is cut off while the fixtures are made, and must come back with its key and its progress. */
async function hang() {
  "use step";
  const { idempotencyKey, progress, saveProgress, runId } = currentStep();
  if (!making) return assert.equal(progress, idempotencyKey);
  await saveProgress(idempotencyKey);
  process.emit("message", runId, undefined);
  await new Promise(() => {});
}

async function child(n: number) {
  "use workflow";
  return (await echo(n)) + 1;
}

function notDurable() {
  return making ? pause(1) : undefined;
}

class Tours {
  async tour(status: RunStatus, value: typeof VALUE) {
    "use workflow";
    const chance = [Date.now(), Math.random(), crypto.randomUUID()];
    const [echoed, two] = await Promise.all([echo({ chance, value }), child(1), sleep(1)]);
    assert.deepEqual(echoed, { chance, value: VALUE });
    const error = await decline().catch((thrown: unknown) => thrown);
    assert(error instanceof Declined && error.code === "card" && error.message === "attempt 2");
    assert(perdure.patched("first"));
    await perdure.send(perdure.currentRun().id, "to self", { topic: "self" });
    await perdure.send(perdure.currentRun().id, "kept", { topic: "later" });
    assert.equal(await Promise.race([sleep("36500d"), receive("self")]), "to self");
    await perdure.setEvent("two", two);
    await perdure.writeStream("log", "before");
    assert.equal(await transaction("one", async () => 1), 1);

    if (status === "failed") throw error;
    if (status === "running" || status === "interrupted") await hang();
    if (status === "stalled") await notDurable();
    if (status === "suspended" || status === "cancelled") await receive("go", { timeout: "36500d" });
    await step("after", () => perdure.writeStream("log", "after"));
    return [await receive("later"), value];
  }
}

// The objects of the runs that an earlier phase left are not registered, so that those stay as they are.
const PHASES: Record<string, RunStatus[]> = {
  "make-first": STATUSES.filter((status) => status !== "running"),
  "make-last": ["running"],
  finish: STATUSES,
};
for (const status of PHASES[phase] ?? []) perdure.registerInstance(new Tours(), status);

async function until(id: string, status: RunStatus) {
  while ((await getRun(id).status()) !== status) await pause(20);
}

function begin(status: RunStatus, options?: perdure.StartOptions) {
  return start(Tours.prototype.tour, [status, VALUE], { id: status, instance: status, ...options });
}

const hanging = new Promise((resolve) => process.once("message", resolve));
const silent = () => {};
const logger = { debug: silent, info: silent, warn: silent, error: making ? silent : console.error };
await perdure.launch({ lease: "2s", suspendAfter: 50, worker: phase in PHASES, logger });

if (phase === "make-first") {
  await perdure.queues.define("line", { concurrency: 1, rateLimit: { limit: 9, per: "1s" } });
  await perdure.queues.pause("line");
  await perdure.schedules.define("yearly", "child", { cron: "0 0 1 1 *", timezone: "Europe/Oslo" });
  await perdure.schedules.pause("yearly");
  await begin("delayed", { delay: "36500d" });
  await begin("queued", { queue: "line", partition: "p", priority: 1, dedupe: "d" });
  for (const status of ["suspended", "stalled", "completed", "failed"] as const)
    await until((await begin(status)).id, status);
  await until((await begin("cancelled")).id, "suspended");
  await runs.cancel("cancelled");
  await until("cancelled", "cancelled");
  await begin("interrupted");
  await hanging;
} else if (phase === "make-last") {
  await begin("running");
  await hanging;
  process.kill(process.pid, "SIGKILL");
} else if (phase === "export") {
  for (const id of STATUSES) writeFileSync(join(folder, `${id}.json`), JSON.stringify(await runs.export(id)));
} else if (phase === "import") {
  for (const name of readdirSync(folder)) await runs.import(JSON.parse(readFileSync(join(folder, name), "utf8")));
} else if (phase === "inspect") {
  for (const id of STATUSES) console.log(`${id} is ${await getRun(id).status()}`);
  for (const { name, timezone } of await perdure.schedules.list()) console.log(`${name} in ${timezone}`);
} else {
  await perdure.queues.resume("line");
  await runs.setDelay("delayed", 0);
  await runs.resume("cancelled");
  await perdure.sendMany(["suspended", "cancelled"].map((runId) => ({ runId, message: true, topic: "go" })));
  await assert.rejects(getRun("failed").result(), { message: "attempt 2", code: "card" });
  for (const id of STATUSES.filter((status) => status !== "failed")) {
    assert.deepEqual(await getRun(id).result(), ["kept", VALUE]);
    assert.equal(await perdure.getEvent(id, "two"), 2);
    const chunks = [];
    for await (const chunk of perdure.readStream(id, "log")) chunks.push(chunk);
    assert.deepEqual(chunks, ["before", "after"]);
  }
  console.log("all finished");
}
await perdure.shutdown({ timeout: 0 });
