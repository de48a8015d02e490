// Does one kind of work at one size, and prints what it cost: growth-subject.ts <kind> <size>. It needs --expose-gc.
import { launch, queues, receive, send, shutdown, start } from "perdure";

async function echo<Value>(value: Value) {
  "use step";
  return value;
}

async function inARow(size: number) {
  "use workflow";
  for (let n = 0; n < size; n++) await echo(n);
  await receive();
}

async function fanOut(size: number) {
  "use workflow";
  await Promise.all(Array.from({ length: size }, (_, n) => echo(n)));
}

async function carry(value: unknown) {
  "use workflow";
  return await echo(value);
}

const kinds: Record<string, (size: number) => Promise<unknown>> = {
  /** With a replay of them all, since the run is suspended at the end. */
  async steps(size) {
    const run = await start(inARow, [size]);
    while ((await run.status()) !== "suspended") await new Promise((resolve) => setTimeout(resolve, 100));
    await send(run.id, "go on");
    await run.result();
  },

  width: (size) => fanOut(size),

  async payload(size) {
    const rows = Array.from({ length: size / 64 }, (_, id) => ({ id, text: "x".repeat(44) }));
    for (let round = 0; round < 5; round++) await carry(rows);
  },

  async backlog(size) {
    await queues.define("backlog", { concurrency: 100 });
    await queues.pause("backlog");
    const runs = await Promise.all(Array.from({ length: size }, (_, n) => start(carry, [n], { queue: "backlog" })));
    await queues.resume("backlog");
    // One at a time, so that the cost is the backlog's and not that of its waiting callers.
    for (const run of runs.slice(-100)) await run.result();
  },
};

await launch({ suspendAfter: 50 });
gc!();
const [rss, before] = [process.memoryUsage.rss(), process.cpuUsage()];
await kinds[process.argv[2]](Number(process.argv[3]));
const { user, system } = process.cpuUsage(before);
console.log(
  JSON.stringify({ cpu: (user + system) / 1000, memory: (process.resourceUsage().maxRSS * 1024 - rss) / 2 ** 20 }),
);
await shutdown();
