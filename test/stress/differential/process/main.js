// One life of a real worker. It starts the run unless an earlier life has, and writes down how the run ends.
import { appendFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

/** A run that takes longer than this, in milliseconds, is taken never to end. */
const PATIENCE = 20_000;

const { messages, strict } = JSON.parse(process.env.LAW_SETTINGS);
const { order } = await import("./order.js");
const { launch, runs, send, shutdown, start } = await import("perdure");

const write = (file, value) => appendFileSync(file, `${JSON.stringify(value)}\n`);
const notice = (message) => write("notices.jsonl", message);
await launch({
  database: "runs.db",
  suspendAfter: 0,
  defaults: { workflow: strict ? { strict } : {} },
  logger: { debug() {}, info() {}, warn: notice, error: notice },
});
await start(order, ["order"], { id: "order" });
for (const { topic } of messages) await send("order", topic, { topic, idempotencyKey: topic });

let run;
for (const began = performance.now(); performance.now() - began < PATIENCE; await setTimeout(20)) {
  run = (await runs.list({ status: "stalled" }))[0] ?? (await runs.get("order"));
  if (["completed", "failed", "stalled"].includes(run.status)) break;
}
write("ending.jsonl", { status: run.status, value: run.status === "completed" ? run.result : run.error?.message });
await shutdown({ timeout: 0 });
process.exit();
