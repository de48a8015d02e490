// Who gets a queue's free slots, decided by whichever worker has the queue's row locked.
//
// A step runs on the worker that has its run, and that may be another worker, or none while the run is suspended. So a
// worker takes slots only for its own steps. For any other step whose turn it is, it makes a **call**: the slots are
// kept, the run is woken if need be, and its worker takes them in a transaction of its own, just before the step starts.
// A call that nobody comes for runs out, so a run that was cancelled or can't be executed holds up nobody for long.
//
// A rate limit must hold for the times at which steps really begin, which is some time after they are let. So a step
// counts from its call until its worker reports that it has begun, and for one whole period after that.
import type { Connection } from "../database.js";
import type { QueueRecord } from "../dispatch/queues.js";
import { wake } from "../dispatch/wake-runs.js";
import { type Dialect, sql } from "../sql.js";
import { type Partition, PartitionTurns } from "./partition-turns.js";
import {
  type Call,
  NEVER,
  type QueueState,
  readState,
  type SlotKind,
  type StoredState,
  writeState,
} from "./queue-state.js";
import { Rates } from "./rates.js";
import { keyOf, type LineEntry, StepLine, type StepWait } from "./step-line.js";
import { StepRoom } from "./step-room.js";
import type { SlotAnswer, SlotReport } from "./slot-reports.js";

const CALL_LIFETIME = 2000;
/** A run may be suspended, or end, just as it is called. Nothing tells the queue. */
const CALL_CHECK_INTERVAL = 50;
/** The most slots to deal out, and stale entries of one partition to drop, in one transaction. */
const MOST_PER_LOOK = 500;

export class StepAdmission {
  private readonly state: QueueState;
  private readonly line: StepLine;
  private readonly turns: PartitionTurns;
  private readonly rates: Rates;
  private readonly room: StepRoom;
  private readonly answer: SlotAnswer;
  /** This worker's entries that have been given slots, with how many of those are borrowed. */
  private readonly taken = new Map<string, { wait: StepWait; count: number; lent: number }>();
  private readonly calls = new Map<string, Call>();
  private readonly stale: LineEntry[] = [];
  private readonly asleep: string[] = [];
  /** How many more slots this worker may take, or call suspended runs to. */
  private workerRoom = 0;

  static async open(
    connection: Connection,
    dialect: Dialect,
    queue: QueueRecord,
    report: SlotReport,
  ): Promise<StepAdmission> {
    return new StepAdmission(connection, dialect, queue, report, await readState(connection, dialect, queue.name));
  }

  private constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly queue: QueueRecord,
    private readonly report: SlotReport,
    private readonly stored: StoredState,
  ) {
    this.state = structuredClone(stored.state);
    this.line = new StepLine(connection, dialect, queue.name);
    this.turns = new PartitionTurns(connection, dialect, queue.name, this.state, stored.now);
    this.rates = new Rates(connection, dialect, queue);
    this.room = new StepRoom(queue, this.state, this.rates, report.mostHeld);
    const rated = (queue.rateLimit ?? queue.partitionRateLimit) !== null;
    this.answer = { lent: [], grants: [], retryAt: Infinity, rated, awaitsSleepers: false, news: false };
  }

  async decide(runsWait: boolean): Promise<SlotAnswer> {
    const { report, state, answer } = this;
    // A report that was given up on has come after a later one.
    if ((state.workers[report.worker]?.number ?? 0) > report.holding.number) return answer;
    await this.takeReport();
    await this.room.read(this.connection);
    if (!this.queue.paused) await this.lend();
    await this.enterWaits();
    await this.answerCalls();
    if (this.free > 0) await this.deal();
    await this.updateLine();
    const changed = await this.save();
    answer.news ||= changed && runsWait;
    return answer;
  }

  /** How many slots may be dealt out now, whatever their partitions. */
  private get free(): number {
    return this.queue.paused ? 0 : Math.min(this.room.slots, this.room.starts.left, this.workerRoom);
  }

  private freeIn(key: string): number {
    return Math.min(this.room.slotsIn(key), this.room.startsIn(key).left);
  }

  private async takeReport(): Promise<void> {
    const { state, report, queue, turns } = this;
    state.workers[report.worker] = structuredClone(report.holding);
    const dead = report.checkWorkers ? await this.deadWorkers() : [];
    // What a dead worker was about to start, it may have started.
    await this.rates.charge([...report.started, ...dead.flatMap((worker) => state.workers[worker]!.starting)]);
    for (const worker of dead) delete state.workers[worker];
    state.silent = state.silent.filter((worker) => worker !== report.worker && worker in state.workers);
    if (report.tidy) for (const table of [this.rates, turns]) await table.tidy();
    const rate = `${queue.partitionRateLimit}/${queue.partitionRatePeriod}`;
    if (rate !== state.rate) await turns.recall();
    state.rate = rate;
  }

  private async deadWorkers(): Promise<string[]> {
    const others = Object.keys(this.state.workers).filter((worker) => worker !== this.report.worker);
    if (others.length === 0) return [];
    const alive = await this.connection.query<{ id: string }>(
      sql`select id from perdure.workers where id ${this.dialect.oneOf(others)}`,
    );
    return others.filter((worker) => !alive.some(({ id }) => id === worker));
  }

  /** A borrower goes past the line: those in it may be waiting for the very slot that it is to use. */
  private async lend(): Promise<void> {
    const { room, answer, report } = this;
    await room.readPartitions(report.borrowers.map(({ wait }) => wait.partition));
    report.borrowers.forEach(({ wait, kind, ofRun }, place) => {
      const usedUp = [room.starts, room.startsIn(wait.partition)].filter(({ left }) => left <= 0);
      if (usedUp.length > 0) {
        answer.retryAt = Math.min(answer.retryAt, Math.max(...usedUp.map(({ growsAt }) => growsAt ?? Infinity)));
      } else if (!kind || (room.loansIn(wait.partition) > 0 && (!ofRun || room.loans > 0))) {
        this.take(wait, kind, 1).lent++;
        answer.lent.push(place);
      }
    });
  }

  private async enterWaits(): Promise<void> {
    const waits = this.report.changed.filter((wait) => this.unserved(wait) > 0);
    await this.line.remove(this.report.withdrawn);
    await this.put(waits);
    await this.turns.enter(waits);
  }

  private async answerCalls(): Promise<void> {
    const { state, report, room } = this;
    const { now } = this.stored;
    const entries = new Map((await this.line.find(state.calls)).map((entry) => [keyOf(entry), entry]));
    this.workerRoom = Math.min(MOST_PER_LOOK, room.slotsOn(report.worker));
    let awaited = 0;
    for (const call of state.calls) {
      const entry = entries.get(keyOf(call));
      if (!entry || this.queue.paused) continue;
      const expired = Math.abs(now - call.at) >= CALL_LIFETIME;
      if (this.isOurs(entry)) this.takeOwn(entry, Math.min(call.count, this.unserved(entry), this.workerRoom));
      else if (entry.standing === "asleep") this.calls.set(keyOf(call), { ...call, at: this.wakeUp(entry) });
      else if (entry.standing !== "stale" && !expired) this.calls.set(keyOf(call), call);
      else if (entry.standing === "present") state.silent.push(entry.worker);
      else this.stale.push(entry);
      if (entry.standing !== "present" && this.calls.has(keyOf(call))) awaited += call.count;
    }
    this.answer.awaitsSleepers = awaited > 0;
    // The runs that have been woken may all come here.
    this.workerRoom = Math.min(this.workerRoom, room.slotsOn(report.worker) - awaited);
    state.calls = [...this.calls.values()];
    room.recount();
  }

  /** Deals out the free slots, one to each partition in turn. */
  private async deal(): Promise<void> {
    const { state, room, turns } = this;
    await turns.unpark(state.parked.filter((key) => room.slotsIn(key) > 0));
    const due = await turns.due();
    await room.readPartitions(due.map(({ key }) => key));
    const open = due.filter(({ key }) => this.freeIn(key) > 0);
    const passedOver = Object.keys(state.workers).filter((id) => state.silent.includes(id) || room.slotsOn(id) <= 0);
    const share = Math.min(Math.ceil(this.free / open.length), Math.max(...open.map(({ key }) => this.freeIn(key))));
    const inTheWay = passedOver.reduce((sum, id) => sum + state.workers[id]!.waiting, this.mostCalls());
    const most = share + inTheWay + Math.min(MOST_PER_LOOK, 2 * state.stale) + 1;

    const lines = new Map(open.map(({ key }): [string, LineEntry[]] => [key, []]));
    for (const entry of await this.line.heads(open, most)) lines.get(entry.partition)!.push(entry);
    const isWaiting = (entry: LineEntry): boolean =>
      entry.standing === "present" || entry.standing === "asleep" || this.calls.has(keyOf(entry));
    const isNext = (entry: LineEntry): boolean =>
      isWaiting(entry) &&
      this.uncalled(entry) > 0 &&
      !(entry.standing === "present" && passedOver.includes(entry.worker));
    const next = new Map([...lines].map(([key, entries]) => [key, entries.filter(isNext).reverse()]));
    const moved = new Set<string>();
    for (let round = open; round.length > 0;) {
      round = round.filter((partition) => {
        const entries = next.get(partition.key)!;
        if (entries.length === 0 || this.free <= 0 || this.freeIn(partition.key) <= 0) return false;
        this.serve(entries.at(-1)!);
        if (this.uncalled(entries.at(-1)!) <= 0) entries.pop();
        turns.toBack(partition);
        return moved.add(partition.key);
      });
    }

    const stale = [...lines.values()].flat().filter((entry) => !isWaiting(entry));
    for (const entry of stale) moved.add(entry.partition);
    this.stale.push(...stale);
    state.stale = stale.length;
    state.calls = [...this.calls.values()];
    for (const partition of due) {
      const entries = lines.get(partition.key);
      const cut = entries?.length === most;
      if (entries) {
        const first = entries.find((entry) => isWaiting(entry) && !this.isDone(entry));
        partition.head = (first ?? (cut ? entries.at(-1) : undefined))?.since ?? null;
      }
      this.place(partition, !entries || next.get(partition.key)!.length > 0 || (cut && moved.has(partition.key)));
    }
  }

  /** Decides when a partition that has been looked at is looked at again. With `more`, it may have steps to serve. */
  private place(partition: Partition, more: boolean): void {
    const { room, turns } = this;
    const { left, growsAt } = room.startsIn(partition.key);
    if (partition.head === null) turns.retire(partition);
    else if (!more || room.slotsIn(partition.key) <= 0) turns.park(partition);
    else if (left <= 0 && room.usage.starting.of(partition.key) > 0) turns.park(partition);
    else if (left <= 0) turns.putOff(partition, growsAt!);
  }

  private serve(entry: LineEntry): void {
    if (this.isOurs(entry)) return this.takeOwn(entry, 1);
    const { runId, partition, since } = entry;
    let call = this.calls.get(keyOf(entry));
    if (!call) {
      this.calls.set(keyOf(entry), (call = { runId, partition, since, count: 0, at: this.stored.now }));
      if (entry.standing === "asleep") this.wakeUp(entry);
    }
    call.count++;
    this.room.usage.add(partition, "own", 1);
    if (entry.standing !== "present") this.workerRoom--;
    this.answer.news = true;
  }

  /** Gives the time. */
  private wakeUp({ runId }: LineEntry): number {
    this.asleep.push(runId);
    this.answer.news = true;
    return this.stored.now;
  }

  private takeOwn(entry: LineEntry, count: number): void {
    if (count <= 0) return;
    this.take(entry, "own", count);
    this.workerRoom -= count;
  }

  private take(wait: StepWait, kind: SlotKind | undefined, count: number): { lent: number } {
    const holding = this.state.workers[this.report.worker]!;
    for (let slot = 0; slot < count; slot++) {
      if (kind) holding.slots.push([wait.partition, kind]);
      holding.starting.push(wait.partition);
    }
    this.room.usage.add(wait.partition, kind, count);
    const taken = this.taken.get(keyOf(wait)) ?? { wait, count: 0, lent: 0 };
    this.taken.set(keyOf(wait), taken);
    taken.count += count;
    return taken;
  }

  /** An entry of this worker's whose run is just being suspended is not: it is called, and woken once it sleeps. */
  private isOurs(entry: LineEntry): boolean {
    return entry.standing === "present" && entry.worker === this.report.worker && this.report.wanted(entry) > 0;
  }

  private isDone(entry: LineEntry): boolean {
    return this.taken.has(keyOf(entry)) && this.unserved(entry) <= 0;
  }

  private unserved(wait: StepWait): number {
    return this.report.wanted(wait) - (this.taken.get(keyOf(wait))?.count ?? 0);
  }

  private uncalled(entry: LineEntry): number {
    return this.isOurs(entry) ? this.unserved(entry) : entry.wanted - (this.calls.get(keyOf(entry))?.count ?? 0);
  }

  /** The most entries that one partition has called. */
  private mostCalls(): number {
    const counts = new Map<string, number>();
    for (const { partition } of this.calls.values()) counts.set(partition, (counts.get(partition) ?? 0) + 1);
    return Math.max(0, ...counts.values());
  }

  private put(waits: readonly StepWait[]): Promise<void> {
    const entries = waits.map((wait) => ({ ...wait, wanted: this.unserved(wait), ticket: ++this.state.lastTicket }));
    return this.line.put(this.report.worker, entries);
  }

  private async updateLine(): Promise<void> {
    const { connection, dialect, answer } = this;
    const [gone, reduced]: [StepWait[], StepWait[]] = [[], []];
    for (const { wait, count, lent } of this.taken.values()) {
      const done = this.unserved(wait) <= 0;
      (done ? gone : reduced).push(wait);
      answer.grants.push({ wait, count: count - lent, gone: done });
    }
    await this.put(reduced);
    await this.turns.enter(reduced);
    await this.line.remove([...gone, ...this.stale]);
    if (this.asleep.length > 0)
      await wake(connection, dialect, sql`select id from perdure.runs where id ${dialect.oneOf(this.asleep)}`);
  }

  /** Says whether anything has changed. */
  private async save(): Promise<boolean> {
    const { state, stored, report, turns } = this;
    const { slots, starting, waiting } = state.workers[report.worker]!;
    if (slots.length + starting.length + waiting === 0) delete state.workers[report.worker];
    const waits = state.parked.length > 0 || turns.nextAt !== undefined;
    state.full = waits && this.room.slots <= 0;
    const expiries = state.calls.map((call) => call.at + CALL_LIFETIME);
    const isEmpty = !waits && Object.keys(state.workers).length === 0;
    const dueAt = isEmpty ? null : Math.min(waits ? this.nextLook() : NEVER, ...expiries);
    const checkAt = state.calls.length > 0 ? stored.now + CALL_CHECK_INTERVAL : Infinity;
    this.answer.retryAt = Math.min(this.answer.retryAt, dueAt ?? Infinity, checkAt);

    const changed = (await turns.save(stored.version + 1)) || dueAt !== stored.dueAt || differ(state, stored.state);
    if (changed) await writeState(this.connection, this.queue.name, { ...stored, dueAt, state });
    return changed;
  }

  private nextLook(): number {
    const { room, turns } = this;
    if (this.queue.paused || room.slots <= 0) return NEVER;
    if (room.starts.left <= 0) return room.starts.growsAt ?? NEVER;
    const awaited = this.state.calls.length > 0 && this.workerRoom <= 0;
    if (turns.nextAt === 0 && (awaited || room.slotsOn(this.report.worker) <= 0)) return NEVER;
    return turns.nextAt ?? NEVER;
  }
}

/** In more than what each look changes. */
function differ(one: QueueState, other: QueueState): boolean {
  const essence = (state: QueueState): string =>
    JSON.stringify({
      ...state,
      workers: Object.entries(state.workers).map(([id, holding]) => [id, { ...holding, number: 0 }]),
      firstTurn: 0,
      lastTurn: 0,
    });
  return essence(one) !== essence(other);
}
