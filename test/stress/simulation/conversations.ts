import { getRun, resumeHook, start } from "perdure";
import { hasCode } from "../../../runtime/base/errors.js";
import type { Clients } from "./clients.js";
import { approval, close, courier, ledger, put, putSlowly, read } from "./ledger.js";
import type { Check } from "./record.js";
import type { World } from "./world.js";

const ID = "ledger";

/** A seed in which callers talk to one run, through its many lives. It is judged by what they hear, against its final log. */
export class Conversations {
  private readonly sent: string[] = [];
  private readonly places = new Map<string, number>();
  private readonly readings: string[][] = [];

  constructor(
    private readonly world: World,
    private readonly clients: Clients,
  ) {}

  get over() {
    const unfinished = this.world.store.rows("select 1 from perdure_runs where ended_at is null");
    return this.clients.pending.size === 0 && unfinished.length === 0;
  }

  begin() {
    const { clients, world } = this;
    clients.later("talk to the ledger", 50, () => this.talk());
    clients.later("have an approval", 300, async () => {
      const run = await clients.call(() => start(approval, [], { id: "approval" }));
      const result = await clients.call(() => run.result()).catch(String);
      this.require(result === "yes DELETE", "hook", `the approval came to ${result}`);
      world.record.count("exercised: webhook");
    });
  }

  /** The callers have judged by now. */
  check() {}

  private async talk() {
    const { clients, world } = this;
    const args: Parameters<typeof ledger> = [
      world.random.pick([2, 5, 1000]),
      world.random.pick([20, 5000]),
      [],
      Infinity,
    ];
    // A value that is sent first comes before its hook.
    const values = this.sendValues("early");
    await this.request("first", 0, { workflow: ledger, args });
    const callers = world.random.times(1, 3, (index) => this.sendRequests(`caller${index}`));
    await Promise.all([values, this.sendValues("late"), ...callers, this.sendCourier(), this.keepReading()]);
    await clients.call(() => close.call(ID, [this.sent.length], { idempotencyKey: "close" }));
    this.judge(await clients.call(() => getRun<string[]>(ID).result()));
  }

  private async sendValues(name: string) {
    for (let n = 0, count = this.world.random.between(1, 4); n < count; n++) {
      const item = `${name} hook ${n}`;
      this.sent.push(item);
      await this.clients.call(() => resumeHook(ID, item, { idempotencyKey: item, keepFor: "1d" }));
      this.world.record.count("exercised: hook value");
      // Refused at once, or kept and then dropped.
      if (this.world.random.chance(0.2))
        await this.clients.call(() => resumeHook(ID, n, { keepFor: "1d" })).catch(unless("INVALID_INPUT"));
      await this.pause();
    }
  }

  private async sendRequests(name: string) {
    for (let n = 0, count = this.world.random.between(1, 4); n < count; n++) {
      await this.pause();
      await this.request(name, n);
    }
  }

  private async request(
    name: string,
    n: number,
    starts?: { workflow: typeof ledger; args: Parameters<typeof ledger> },
  ) {
    const { random, record } = this.world;
    const item = `${name} request ${n}`;
    const options = { idempotencyKey: item, start: starts };
    const takes = random.maybe(0.5, random.pick([1, 30, 300]));
    const call = () => (takes ? putSlowly.call(ID, [item, takes], options) : put.call(ID, [item], options));
    this.sent.push(item);
    const place = await this.clients.call(call);
    this.places.set(item, place);
    const again = random.chance(0.3) ? await this.clients.call(call) : place;
    this.require(again === place, "request", `${item} was answered with ${place}, and then with ${again}`);
    record.count("exercised: request");
  }

  private async sendCourier() {
    this.sent.push("courier request 0", "courier hook 0");
    const run = await this.clients.call(() => start(courier, [ID, "courier"], { id: "courier" }));
    const [place, log] = await this.clients.call(() => run.result());
    this.places.set("courier request 0", place);
    this.readings.push(log);
  }

  private async keepReading() {
    for (let left = 3; left > 0; left--) {
      await this.pause();
      const answered = [...this.places.keys()];
      const log = await this.clients.call(() => read.call(ID, [], { timeout: "1m" }));
      const missing = answered.filter((item) => !log.includes(item));
      this.require(missing.length === 0, "query", `a query lacks [${missing}], which had been answered`);
      this.readings.push(log);
      this.world.record.count("exercised: query");
    }
  }

  private judge(log: string[]) {
    for (const item of this.sent) {
      const check = item.includes("hook") ? "hook" : "request";
      const times = log.filter((one) => one === item).length;
      this.require(times === 1, check, `${item} is ${times} times in [${log}]`);
      const before = item.replace(/\d+$/, (n) => String(Number(n) - 1));
      this.require(log.indexOf(before) <= log.indexOf(item), check, `${item} is ahead of ${before} in [${log}]`);
    }
    for (const [item, place] of this.places)
      this.require(log[place - 1] === item, "request", `${item} was answered with ${place}, and the log is [${log}]`);
    for (const seen of this.readings)
      this.require(
        seen.every((item, index) => log[index] === item),
        "query",
        `a query gave [${seen}] of [${log}]`,
      );
    const stalls = this.world.store.rows("select detail from perdure_history where kind = 'stalled'");
    this.require(stalls.length === 0, "stall", stalls[0]?.detail);
  }

  private pause() {
    const { timeline, random } = this.world;
    return timeline.delay(random.between(0, random.pick([5, 200])));
  }

  private require(holds: boolean, check: Check, detail: string) {
    if (!holds) this.world.record.violate(check, detail);
  }
}

function unless(code: "INVALID_INPUT") {
  return (error: unknown) => (hasCode(error, code) ? undefined : Promise.reject(error));
}
