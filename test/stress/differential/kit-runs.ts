// Runs a compiled program on the test kit: the real engine, on SQLite in memory, with a clock that skips.
import { setImmediate, setTimeout } from "node:timers/promises";
import type { RunInfo } from "../../../runtime/index.js";
import type { Batch, BatchResult } from "../../../runtime/store/records.js";
import { EARLY_UUID } from "./features/hazards.js";
import {
  acknowledge,
  type Bank,
  isUnfinished,
  type Observation,
  type Posting,
  receiptFor,
  takeAudit,
} from "./ledger.js";
import { setMachineClock, useEnvironment } from "./machine.js";
import { type Build, evaluate } from "./modules.js";
import { AUDIT_FILE, type PlainRun } from "./plain.js";
import type { Program } from "./program.js";
import type { Subject } from "./subject.js";

export type KillPoint = "before a commit" | "after a commit" | "in a step";

export interface Mode {
  /** A run leaves memory at every wait. */
  suspend?: boolean;
  /** At every such point, the first time that it is reached; or only at the one of this number. */
  kill?: { at: KillPoint; only?: number };
  /** During the bank's call of this number, or this long after the start. */
  cancel?: { posting: number } | { time: number };
}

export interface KitRun extends Observation {
  /** How many points of the mode's kind the run passed, and at how many it was killed. */
  points: number;
  kills: number;
  suspensions: number;
  cancelledAt: number | undefined;
}

/** Each new worker's own clock is this much further ahead of the store's. */
const SKEW = 7;
const A_WEEK = 604_800_000;
const never = new Promise<never>(() => {});

type Opened = Awaited<ReturnType<Subject["openKit"]>>;

/** `--package` may name the first release, which has other names for these. */
function internalsOf({ runtime }: Opened) {
  const { worker, hintBus } = runtime;
  if (hintBus) return { hintBus, activeRuns: worker!.activeRuns, host: worker!.activeRuns.host };
  const residents = Reflect.get(worker!, "residents");
  return { hintBus: Reflect.get(runtime, "hinter"), activeRuns: residents, host: residents };
}

/** A kit, kept for as long as its settings will do, because opening one costs more than a run. */
export class Kits {
  private opened: (Opened & { strict: boolean; uses: number }) | undefined;
  private current: Execution | undefined;

  constructor(private readonly subject: Subject) {}

  async run(program: Program, modules: Build, plain: PlainRun, strict: boolean, mode: Mode): Promise<KitRun> {
    const opened = await this.open(strict);
    // In place of a second kit, with another `suspendAfter`.
    Object.assign(internalsOf(opened).host, { suspendAfter: mode.suspend ? 0 : A_WEEK });
    this.current = new Execution(this.subject, opened, program, modules, mode);
    try {
      const run = await this.current.perform(plain);
      // What is left in the store would go on during the next run.
      if (isUnfinished(run)) await this.close();
      return run;
    } finally {
      this.current = undefined;
      setMachineClock(undefined);
    }
  }

  async close() {
    await this.opened?.kit.close();
    this.opened = undefined;
  }

  private async open(strict: boolean) {
    if (this.opened?.strict === strict && this.opened.uses++ < 500) return this.opened;
    await this.close();
    const notice = (message: string) => void this.current?.notices.push(message);
    const opened = await this.subject.openKit(
      {
        now: new Date(Date.UTC(2031, 0, 1)),
        defaults: { workflow: strict ? ({ strict } as object) : {} },
        logger: { debug() {}, info() {}, warn: notice, error: notice },
      },
      "launchTest",
    );
    const { journals } = opened.runtime.store;
    const commit = journals.commit.bind(journals);
    journals.commit = (batch) => this.current?.commit(batch, commit) ?? commit(batch);
    return (this.opened = { ...opened, strict, uses: 0 });
  }
}

/** One program in one mode. */
class Execution {
  readonly notices: string[] = [];
  private readonly postings: Posting[] = [];
  private readonly runIds = new Set<string>();
  private readonly passed = new Set<string>();
  private readonly startedAt: number;
  private readonly id = crypto.randomUUID();
  private points = 0;
  private kills = 0;
  private suspensions = 0;
  private cancelledAt: number | undefined;
  private over = false;

  constructor(
    private readonly subject: Subject,
    private readonly opened: Opened,
    private readonly program: Program,
    private readonly modules: Build,
    private readonly mode: Mode,
  ) {
    this.startedAt = opened.kit.now().getTime();
  }

  async perform(plain: PlainRun): Promise<KitRun> {
    const { perdure } = this.subject;
    const { id, program, mode } = this;
    const { kit } = this.opened;
    useEnvironment(0);
    setMachineClock(() => kit.now().getTime() + this.kills * SKEW);
    await perdure.start(this.load(), ["order"], { id });

    const events = program.messages.map(({ topic, at }) => ({
      at,
      act: (): unknown => perdure.send(id, topic, { topic }),
    }));
    // A worker looks for runs to suspend when the clock moves.
    if (mode.suspend) events.push(...plain.rests.map((at) => ({ at: at + program.unit / 4, act() {} })));
    if (mode.cancel && "time" in mode.cancel) events.push({ at: mode.cancel.time, act: () => this.cancel() });
    // Well past the end. While a step is at work the kit follows real time, so a goal 2 ms off would be reached in mid-run.
    events.push({ at: plain.duration + program.unit / 4, act() {} });
    for (const { at, act } of events.sort((a, b) => a.at - b.at)) {
      if (at > 0) await kit.advance(Math.max(0, at - this.time));
      await act();
    }
    await kit.advance();
    let all = await this.readRuns();
    if (all.some(isUnfinished)) {
      // One may be late, or waiting for a real timer.
      await setTimeout(10);
      await kit.advance(10 * program.unit);
      all = await this.readRuns();
    }
    this.over = true;
    for (const run of all) {
      for (const { kind, detail } of await perdure.runs.history(run.id)) {
        if (["warning", "stalled"].includes(kind)) this.notices.push(detail ?? kind);
      }
    }
    // A child that does not end speaks for the whole program.
    const info = all.find((run) => run.status === "stalled") ?? all.find(isUnfinished) ?? all[0]!;
    const { status } = info;
    const { notices, startedAt, points, kills, suspensions, cancelledAt } = this;
    const value = status === "completed" ? info.result : (info.error as Error | undefined)?.message;
    const postings = [...this.postings, ...takeAudit(AUDIT_FILE)];
    return { postings, status, value, startedAt, notices, points, kills, suspensions, cancelledAt };
  }

  /** Stands between the worker and its store. */
  async commit(batch: Batch, commit: (batch: Batch) => Promise<BatchResult>): Promise<BatchResult> {
    const names = batch.writes.flatMap(({ id, entries, departure }) => {
      this.runIds.add(id);
      if (departure?.kind === "suspend") this.suspensions++;
      const ends = departure?.kind === "finish" ? ["end"] : [];
      return [...entries.map((entry) => entry.operation), ...ends].map((name) => `${id} ${name}`);
    });
    const after = this.diesAt("after a commit", names);
    if (!after && !this.diesAt("before a commit", names)) return commit(batch);
    if (after) await commit({ ...batch, creates: [] });
    await this.kill();
    const { creations } = await commit({ ...batch, writes: [] });
    return { creations, lost: new Set(batch.writes), woke: true };
  }

  /** The first run, and its descendants. */
  private async readRuns() {
    const ids = new Set([this.id, ...this.runIds]);
    return (await Promise.all([...ids].map((id) => this.subject.perdure.runs.get(id)))) as RunInfo[];
  }

  private get time() {
    return this.opened.kit.now().getTime() - this.startedAt;
  }

  private load() {
    const { subject, program } = this;
    const bank: Bank = {
      post: (...args) => this.post(...args),
      acknowledge,
      pause: () => this.pause(1),
      retryDelay: program.unit,
      auditFile: AUDIT_FILE,
    };
    return evaluate(this.modules, subject, {
      ...subject.modules,
      "./bank.js": { bank },
      ...(program.hazard === EARLY_UUID && { uuid: subject.earlyUuid }),
    });
  }

  private async post(kind: string, label: string, details: unknown[], key: string) {
    const late = this.cancelledAt !== undefined;
    const posting = { kind, label, details: JSON.stringify(details), key, at: this.time, late };
    const { cancel } = this.mode;
    const life = this.kills;
    const number = this.postings.push(posting) - 1;
    await this.pause(1 + ((this.program.variation + number * number) % 3));
    if (cancel && "posting" in cancel && cancel.posting === number) await this.cancel();
    if (life === this.kills && this.diesAt("in a step", [`${kind} ${label}`])) await this.kill();
    return life === this.kills ? receiptFor(posting) : never;
  }

  /** A step whose worker dies meanwhile gets no further. */
  private async pause(rounds: number) {
    const life = this.kills;
    while (rounds-- > 0) await setImmediate();
    if (life !== this.kills || this.over) await never;
  }

  private async cancel() {
    await this.subject.perdure.runs.cancel([this.id]);
    // The worker hears of it through the store.
    for (let round = 0; round < 4; round++) await setImmediate();
    this.cancelledAt = this.time;
  }

  private diesAt(point: KillPoint, names: string[]) {
    const { kill } = this.mode;
    if (kill?.at !== point || names.every((name) => this.passed.has(name))) return false;
    for (const name of names) this.passed.add(name);
    return this.points++ === kill.only || kill.only === undefined;
  }

  /** The worker loses its runs, as in `crashTest`, and the program its modules. */
  private async kill() {
    const { store, worker } = this.opened.runtime;
    const { activeRuns, hintBus } = internalsOf(this.opened);
    const { id } = worker!.lease;
    this.kills++;
    activeRuns.loseAll();
    if (this.program.hazard) useEnvironment(1);
    this.load();
    await store.workers.remove(id, { reason: "died", charged: true });
    await worker!.lease.register();
    hintBus.here("work");
    hintBus.here("end");
  }
}
