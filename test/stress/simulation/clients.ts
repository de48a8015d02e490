import { getEvent, getRun, queues, readStream, runs, schedules, send, start } from "perdure";
import { hasCode } from "../../../runtime/base/errors.js";
import type { Machine } from "./machine.js";
import { QUEUE, type Root } from "./programs.js";
import type { Check } from "./record.js";
import { Repairs } from "./repairs.js";
import { isForeseen } from "./view.js";
import { fleeting, generated, scheduled } from "./workflow.js";
import type { World } from "./world.js";

/** The application around the workflows. It calls from any process, and from the client again if that one ends. */
export class Clients {
  /** What is under way, for the report of a hang. */
  readonly pending = new Set<{ what: string }>();

  private readonly repairs: Repairs;

  constructor(private readonly world: World) {
    this.repairs = new Repairs(world, this);
  }

  defineQueue() {
    return this.world.fleet.client.call(() => queues.define(QUEUE, this.world.scenario.queue));
  }

  begin() {
    const { programs, pausesQueue, givesUpWorker, storm } = this.world.scenario;
    for (const root of programs.roots) this.later(`start ${root.id}`, 100, () => this.drive(root));
    programs.rivals.forEach(({ program, options }, index) =>
      this.later(`start rival ${index}`, 300, async () => {
        const run = await this.call(() => start(generated, [program], { ...options, id: `rival${index}` }));
        await this.awaitResult(run.id);
      }),
    );
    if (programs.fleeting !== undefined) this.later("start a fleeting run", 200, () => this.runFleeting());
    if (givesUpWorker) this.later("recover a worker's runs", storm / 3, () => this.repairs.recover());
    if (programs.schedule) this.later("keep a schedule", 300, () => this.keepSchedule());
    if (pausesQueue) this.later("pause the queue", 200, () => this.pauseQueue());
  }

  private async drive(root: Root) {
    const { id, program, options } = root;
    const { random, audit, record } = this.world;
    const byName = random.chance(0.2);
    await this.call(() =>
      byName ? start("generated", [program, id], options) : start(generated, [program, id], options),
    );
    const run = audit.runs.get(id);
    if (!run) return record.violate("child", `${id} was started, and is not stored`);
    this.repairs.plan(root, run);
    this.attend(root);
  }

  /** Gives a run all that it waits for, and reads from it. */
  attend({ id, messages, cancel, resume, repair }: Root) {
    const { random, audit } = this.world;
    const run = audit.runs.get(id)!;
    this.later(`await ${id}`, 0, () => this.awaitResult(id));
    for (let index = 0; index < messages; index++) {
      const token = `for-${id}-${index}`;
      this.later(`send ${token}`, random.pick([50, 600]), async () => {
        await this.call(() => send(id, token, { topic: "inbox", idempotencyKey: token }));
        this.require(run.messages.has(token), "message", `${token} was sent, and is not stored`);
      });
    }
    if (resume) this.later(`resume ${id}`, 800, () => this.resume(id, resume));
    if (cancel) this.later(`cancel ${id}`, random.pick([50, 600]), () => this.cancel(id, cancel));
    if (random.chance(repair ? 0.6 : 0.15)) this.later(`read the stream of ${id}`, 200, () => this.readStream(id));
    if (random.chance(0.15)) this.later(`read the event of ${id}`, 200, () => this.readEvent(id));
  }

  private async runFleeting() {
    await this.call(() => start(fleeting, [this.world.scenario.programs.fleeting!], { id: "fleeting" }));
    await this.awaitResult("fleeting");
  }

  private async cancel(id: string, how: string) {
    this.world.record.inject("", `cancel ${how}`, id);
    await this.call(() => runs.cancel(id, { force: how === "by force" }));
  }

  private async resume(id: string, when: Root["resume"]) {
    const { fleet, record } = this.world;
    if (when === "when it has ended") await this.awaitResult(id);
    record.log("", `a caller resumes ${id}`);
    // The one refusal that may come: a run is still cleaning up.
    await fleet.client
      .call(() => runs.resume(id))
      .catch((error) => hasCode(error, "CONFLICT") || Promise.reject(error));
    await this.call(() => send(id, `wake-${id}`, { topic: "nothing", idempotencyKey: "wake" }));
    await this.awaitResult(id);
  }

  private async keepSchedule() {
    const { fleet, scenario, audit } = this.world;
    const options = { ...scenario.programs.schedule, cron: "* * * * * *", backfill: true };
    await fleet.client.call(() => schedules.define("tick", scheduled, options));
    await audit.schedule.firedEnough;
    await fleet.client.call(() => schedules.delete("tick"));
  }

  private async awaitResult(id: string) {
    const run = this.world.audit.runs.get(id)!;
    const result = await this.call(() => getRun(id).result()).catch((error: Error) => {
      if (!isForeseen(error)) throw error;
    });
    this.world.record.log("", `a caller hears that ${id} came to ${result}`);
    this.require(
      run.results.length > 0,
      "effect-before-commit",
      `a caller got the result of ${id}, which is ${run.status}`,
    );
    this.require(
      run.results.includes(result ?? undefined),
      "result",
      `a caller got "${result}" from ${id}, which has [${run.results}]`,
    );
  }

  private async readStream(id: string) {
    const chunks = await this.call(async () => {
      const read = [];
      for await (const chunk of readStream<string>(id, "log")) read.push(chunk);
      return read;
    });
    this.require(this.world.audit.runs.get(id)!.isWholeLog(chunks), "stream", `a caller read [${chunks}] from ${id}`);
  }

  private async readEvent(id: string) {
    const value = await this.call(() => getEvent<string>(id, "state"));
    const { events, results } = this.world.audit.runs.get(id)!;
    this.require(
      value === undefined ? results.length > 0 : events.includes(value),
      "event",
      `a caller read ${value} from ${id}`,
    );
  }

  private async pauseQueue() {
    const { fleet, timeline, record } = this.world;
    record.inject("", "queue paused");
    await fleet.client.call(() => queues.pause(QUEUE));
    // Longer than a late statement can take: a pause that overtook the resume would be the network's doing.
    await timeline.delay(700);
    await fleet.client.call(() => queues.resume(QUEUE));
  }

  /** Work may end by finding that its run has been deleted. */
  later(what: string, within: number, work: () => Promise<unknown>) {
    const { timeline, random, record, audit } = this.world;
    const task = { what };
    this.pending.add(task);
    timeline.after(random.between(0, within), () => {
      work().then(
        () => this.pending.delete(task),
        (error: Error) => {
          if (audit.deletions.explains(error)) this.pending.delete(task);
          else record.violate("stray-error", `the call to ${what} threw ${error.stack}`);
        },
      );
    });
  }

  call<T>(work: () => Promise<T>, chosen?: Machine): Promise<T> {
    const { fleet, random } = this.world;
    const machine = chosen ?? random.pick([fleet.client, ...fleet.serving]);
    return new Promise((resolve, reject) => {
      const again = () => machine.whenGone.delete(again) && resolve(this.call(work, fleet.client));
      machine.whenGone.add(again);
      machine.call(work).then(
        (value) => machine.whenGone.delete(again) && resolve(value),
        (error) =>
          machine.leaving && hasCode(error, "SHUT_DOWN") ? again() : machine.whenGone.delete(again) && reject(error),
      );
    });
  }

  private require(holds: boolean, check: Check, detail: string) {
    if (!holds) this.world.record.violate(check, detail);
  }
}
