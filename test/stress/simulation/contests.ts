import { currentStep, getRun, sleep, start, type StartOptions, transaction } from "perdure";
import { hasCode } from "../../../runtime/base/errors.js";
import { decode } from "../../../runtime/codec/index.js";
import type { World } from "./world.js";

function post(name: string, leg: string) {
  return transaction(leg, async (client) => {
    await client.query("insert into payments values ($1, $2, $3)", [name, leg, currentStep().idempotencyKey]);
  });
}

/** Holds something that only one name may have at a time. */
export async function tenant(name: string, takes: number, role: "alone" | "parent" | "child"): Promise<string> {
  "use workflow";
  try {
    await post(name, `${role} in`);
    await (role === "parent" ? tenant(name, takes, "child") : sleep(takes));
    return name;
  } finally {
    if (role === "child") await sleep(takes >> 1);
    await post(name, `${role} out`);
  }
}

/** Gives the run's id, or null after a conflict. */
function enter(args: Parameters<typeof tenant>, options: StartOptions) {
  return start(tenant, args, options).then(
    ({ id }) => id,
    (error) => (hasCode(error, "CONFLICT") ? null : Promise.reject(error)),
  );
}

export async function applicant(args: Parameters<typeof tenant>, options: StartOptions, inTransaction: boolean) {
  "use workflow";
  return await (inTransaction ? transaction("enter", () => enter(args, options)) : enter(args, options));
}

/**
 * A seed in which starts contend for one id or one dedupe key. The audit knows runs by their ids, which change here, so
 * these seeds are judged by what the store holds at the end.
 */
export class Contests {
  private pending = 0;
  private byId = false;
  private readonly calls: { name: string; onConflict: string; id: string | null; result?: string }[] = [];

  constructor(private readonly world: World) {}

  get over() {
    return (
      this.pending === 0 && this.world.store.rows("select 1 from perdure_runs where ended_at is null").length === 0
    );
  }

  async begin() {
    const { random, timeline, record } = this.world;
    this.byId = random.chance(0.5);
    for (let index = random.between(3, 6); index > 0; index--) {
      this.pending++;
      const done = () => this.pending--;
      const failed = (error: Error) => record.violate("stray-error", `the start of n${index} threw ${error.stack}`);
      timeline.after(random.between(0, 500), () => void this.contend(`n${index}`).then(done, failed));
    }
  }

  private async contend(name: string) {
    const { random, fleet } = this.world;
    const onConflict = random.pick(["replace", "replace", "replace", "fail", "join"] as const);
    const options = { onConflict, ...(this.byId ? { id: "x" } : { dedupe: "key" }) };
    const args: Parameters<typeof tenant> = [
      name,
      random.pick([0, 40, 400]),
      random.pick(["alone", "parent"] as const),
    ];
    const way = random.pick(["client", "workflow", "transaction"]);
    const id = await fleet.client.call(() =>
      way === "client" ? enter(args, options) : applicant(args, options, way === "transaction"),
    );
    const call: Contests["calls"][number] = { name, onConflict, id };
    this.calls.push(call);
    if (id === null) return;
    call.result = await fleet.client
      .call(() => getRun<string>(id).result())
      .catch((error: Error) => (error.name === "CancelledError" && !this.byId ? undefined : Promise.reject(error)));
  }

  check() {
    const { store, record } = this.world;
    const require = (holds: boolean, detail: string) => holds || record.violate("conflict", detail);
    const runs = store
      .rows("select id, status, input from perdure_runs where workflow = 'tenant' order by num")
      .map(({ id, status, input }) => ({ id, status, args: decode(input) as Parameters<typeof tenant> }))
      .filter(({ args }) => args[2] !== "child");
    const names = runs.map(({ args }) => args[0]);
    const last = runs.at(-1)!;
    require(last.status === "completed" &&
      (!this.byId || last.id === "x"), `the last run, ${last.id}, is ${last.status}`);
    require(store.rows("select 1 from perdure_replacements").length === 0, "a replacement is left over");
    if (runs.some(({ status }) => status === "cancelled"))
      record.count(`exercised: replace by ${this.byId ? "id" : "key"}`);

    for (const { name, onConflict, id, result } of this.calls) {
      const made = names.filter((other) => other === name).length;
      require(onConflict === "join" ? made <= 1 : made === Number(id !== null), `${name} made ${made} runs`);
      require(id !== null || onConflict === "fail", `${name} met a conflict`);
      if (id === null) record.count("exercised: start refused");
      if (made === 0 || result === undefined) continue;
      require(this.byId ? names.indexOf(result) >= names.indexOf(name) : result === name, `${name} heard of ${result}`);
    }

    const legs = store.rows("select run_id as name, operation, token from payments order by rowid");
    const story = legs.map(({ name, operation }) => `${name} ${operation}`);
    require(new Set(legs.map(({ token }) => token)).size === legs.length, `a key was used twice in [${story}]`);
    const entered = story.filter((leg) => leg.endsWith(" in"));
    require(entered.every((leg) => story.includes(leg.replace(/in$/, "out"))), `a clean-up is missing in [${story}]`);
    const places = legs.map(({ name }) => names.indexOf(name));
    require(places.every((place, at) => at === 0 || place >= places[at - 1]!), `runs overlap in [${story}]`);
  }
}
