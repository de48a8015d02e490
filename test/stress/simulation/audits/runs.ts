import { decode } from "../../../../runtime/codec/index.js";
import { DeletionAudit } from "./deletions.js";
import { ForkAudit } from "./forks.js";
import type { Machine } from "../machine.js";
import { QueueAudit } from "./queues.js";
import type { Check } from "../record.js";
import { ScheduleAudit } from "./schedules.js";
import { Life, StoredRun } from "../stored-run.js";
import type { Change, Row } from "../tapped-store.js";
import { isForeseen, isInterruption, type Request } from "../view.js";
import type { World } from "../world.js";

const STOP = /^(cancel|timeout)#0$/;

/** Follows every commit, row by row, and checks it against all that came before. */
export class Audit {
  readonly runs = new Map<string, StoredRun>();
  readonly named = new Map<string, StoredRun>();
  /** By the name of the machine that asked, and the token. */
  readonly requests = new Map<string, Request>();
  unfinished = 0;
  readonly schedule: ScheduleAudit;
  readonly deletions: DeletionAudit;
  private readonly queue: QueueAudit;
  private readonly deferred: (() => void)[] = [];
  /** Whose commit is being read. */
  private writer!: Machine;
  private resuming = false;

  constructor(private readonly world: World) {
    this.queue = new QueueAudit(world);
    this.schedule = new ScheduleAudit(world);
    this.deletions = new DeletionAudit(world);
  }

  get stored() {
    return [...this.runs.values()].filter((run) => !run.deleted);
  }

  /** A run and its descendants. */
  treeOf(root: StoredRun): StoredRun[] {
    return [root, ...this.stored.filter((run) => run.parent === root).flatMap((child) => this.treeOf(child))];
  }

  committed(writer: Machine, changes: Change[]) {
    this.writer = writer;
    this.resuming = changes.some(([tap, row]) => tap === "history" && row.kind === "resumed");
    const deleted = changes.filter(([tap]) => tap === "deleted").map(([, row]) => row);
    const fork = changes.find(([tap, row]) => tap === "created" && row.forked_from !== null)?.[1];
    if (deleted.length > 0) this.deletions.deleted(deleted);
    if (fork) this.forked(fork, changes);
    else for (const change of changes) this.changed(change);
    for (const verify of this.deferred.splice(0)) verify();
  }

  private changed([tap, row]: Change) {
    const run = this.runs.get(row.run_id ?? row.id)!;
    if (tap === "deleted" || this.world.record.cutShort) return;
    if (!run?.deleted || tap === "created") return this[tap](row, run);
    this.require(tap.endsWith("Dropped"), "deletion", `${run.name} is deleted, and got a row (${tap})`);
  }

  private forked(row: Row, changes: Change[]) {
    this.created(row);
    if (!this.world.record.cutShort) new ForkAudit(this.world, this.runs.get(row.id)!, changes).check();
  }

  /** For what may depend on a later row of the same commit. */
  afterCommit(verify: () => void) {
    this.deferred.push(verify);
  }

  /** Something has left a run, so all that its workflow had seen when it asked must be committed, and is final. */
  effect({ view, token, sights, length }: Request) {
    if (view.outdated || !view.durable) return;
    const stored = view.life.journal.length;
    this.require(stored >= length, "effect-before-commit", `${token} follows ${length} entries; ${stored} are stored`);
    view.confirm(length, sights);
  }

  private created(row: Row) {
    const [first, second] = decode(row.input) as unknown[];
    const name = typeof second === "string" && row.forked_from === null ? second : row.id;
    if (this.runs.get(row.id)?.deleted && !(first instanceof Date)) return this.recreated(name);
    this.require(!this.named.has(name), "child", `${name} was started twice`);
    const run = new StoredRun(row.id, name, row.queue, row.partition_key, row.timeout !== null);
    if (first instanceof Date) this.schedule.fired(run, first.getTime());
    run.parent = this.runs.get(row.parent);
    run.origin = this.runs.get(row.forked_from);
    this.runs.set(run.id, run);
    this.named.set(name, run);
    run.lives.set(row.seed, run.life);
    this.unfinished++;
    this.leaves(name);
    this.moved(row, run);
  }

  /** A deleted run's id is free again, so a start that is late or repeated makes a new run. A parent's owner must not. */
  private recreated(name: string) {
    const view = this.requests.get(`${this.writer.name} ${name}`)?.view;
    const owns = view?.run.status === "running" && view.run.life.views.get(view.run.epoch) === view;
    this.require(!owns || this.named.get(name)!.parent !== view.run, "child", `${name} was deleted, and started again`);
    this.world.record.endEarly("a start outlasted its run");
  }

  /** Only `continueAsNew` lets go of children. */
  private orphaned(_row: Row, run: StoredRun) {
    this.require(run.ended, "retention", `${run.name} lost its parent while it was ${run.status}`);
    run.parent = undefined;
  }

  private wait({ target }: Row, run: StoredRun) {
    run.awaited.add(target);
  }

  private moved(row: Row, run: StoredRun) {
    const { status, epoch, worker, seed, recoveries } = row;
    const departing = run.status === "running" && status !== "interrupted" && status !== "cancelled";
    this.log(`${run.name} is ${status}, at epoch ${epoch}`);
    this.world.record.count(`status: ${status}`);
    const final = run.status === "completed" || (run.ended && !this.resuming);
    this.require(!final, "one-outcome", `${run.name} was ${run.status}, and became ${status}`);
    if (run.ended) this.unfinished++;
    if (departing) this.requireOwner(run, `made it ${status}`);
    if (status === "completed" || status === "failed") this.finish(run, status, decode(row.output));
    if (status === "cancelled") run.results.push(undefined);
    if (status === "stalled") this.stall(run, decode(row.output) as Error);
    if (status === "suspended") run.awaited.clear();
    if (status === "interrupted") this.interrupted(run, row);
    if (!run.lives.has(seed)) {
      run.life.views.get(run.epoch)?.confirm(Infinity);
      run.lives.set(seed, (run.life = new Life()));
      this.world.record.count("exercised: continueAsNew");
    }
    Object.assign(run, { status, epoch, worker, recoveries });
    if (status === "running" && run.queue !== null) this.queue.claimed(run, Boolean(row.fresh));
    if (!run.ended) return;
    this.unfinished--;
    this.afterCommit(() => run.noteWholeLog());
  }

  private interrupted(run: StoredRun, { epoch, recoveries }: Row) {
    if (run.status === "running") run.interruptedAt = epoch;
    // The client takes no worker for dead by itself.
    const charged = this.writer === this.world.fleet.client && recoveries > run.recoveries;
    this.require(!charged, "recover", `${run.name} was charged a recovery`);
  }

  private finish(run: StoredRun, status: string, output: unknown) {
    const view = run.life.views.get(run.epoch);
    view?.confirm(Infinity);
    run.results.push(status === "completed" ? (output as string) : undefined);
    if (status === "completed") {
      return this.require(output === view?.result, "result", `${run.name} has a result that its owner did not return`);
    }
    const error = output as Error;
    this.require(isForeseen(error), "stray-error", `${run.name}: ${error.stack}`);
    // With a view, it is the error of a child.
    if (view || !isInterruption(error)) return;
    const recovers = this.world.scenario.recover ?? run.id !== "fleeting";
    this.require(
      !recovers && (run.interruptedAt !== undefined || run.resumed),
      "stray-error",
      `${run.name}: ${error.message}`,
    );
    this.world.record.count("exercised: interruption without recovery");
  }

  private stall(run: StoredRun, { message }: Error) {
    const foreign = this.writer.version === "old" ? /^(patched:|only-new)/ : /^only-old/;
    this.require(
      run.life.journal.some((operation) => foreign.test(operation)),
      "stall",
      message,
    );
  }

  private entry({ seq, operation, kind, ok, payload }: Row, run: StoredRun) {
    const { journal, views } = run.life;
    this.log(`${run.name} has entry ${seq}, ${operation}`);
    this.world.record.count(`recorded: ${kind === "call" || kind === "wait" ? /^\w+/.exec(operation) : kind}`);
    this.requireOwner(run, `wrote entry ${seq}`);
    this.require(views.get(run.epoch)?.durable !== false, "not-durable", `${run.name} got the entry ${operation}`);
    this.require(
      seq === journal.length,
      "journal-order",
      `${run.name} got entry ${seq} after ${journal.length} entries`,
    );
    this.require(!journal.includes(operation), "one-outcome", `${run.name} has ${operation} twice`);
    journal.push(operation);
    views.get(run.epoch)?.confirm(journal.length);
    if (STOP.test(operation)) this.stopped(run);
    if (operation.startsWith("setEvent")) this.eventSet(run, decode(payload) as string);
    const message = ok && operation.startsWith("receive:inbox") ? decode(payload) : undefined;
    if (message !== undefined) this.received(run, seq, message as string);
  }

  /** Whatever is pending is now rejected, even if no code looks at it. */
  private stopped({ life, name, hasTimeout, results }: StoredRun) {
    // A timeout cuts steps off, and so does a forced end.
    for (const id of hasTimeout || results.length > 0 ? [] : life.begunSteps) {
      this.require(
        life.journal.includes(id),
        "cancellation",
        `${id} of ${name} had begun, and is reported as cancelled`,
      );
    }
    for (const [token, { operation }] of life.payments) {
      this.require(life.journal.includes(operation), "transaction", `${token} took effect, and is reported as stopped`);
    }
  }

  private eventSet(run: StoredRun, token: string) {
    run.lastSet = token;
    this.afterCommit(() => {
      // A run that ends stores the events that it did not await, with no entries.
      const isStored = run.events.at(-1) === run.lastSet || run.ended || run.life.journal.length === 0;
      this.require(isStored, "event", `${run.name} set its event to ${run.lastSet}, and has ${run.events.at(-1)}`);
    });
  }

  private received(run: StoredRun, seq: number, token: string) {
    const message = run.oldestMessage;
    if (message) message.takenBy = { life: run.life, seq };
    const oldest = message?.token;
    const { seen } = run.life;
    this.require(token === oldest, "message", `${run.name} received ${token}, and its oldest message was ${oldest}`);
    this.afterCommit(() => {
      const noticed = seen.some((sight) => sight.text.endsWith(`= message ${token}`));
      this.require(noticed, "message", `${run.name} took ${token}, and its code never saw it`);
    });
  }

  private entryChanged({ seq }: Row, run: StoredRun) {
    this.require(false, "journal-order", `entry ${seq} of ${run.name} was changed`);
  }

  private entryDropped({ seq, kind, ok }: Row, run: StoredRun) {
    const { journal } = run.life;
    if (!this.resuming) return this.require(journal.length === 0, "journal-order", `${run.name} lost entry ${seq}`);
    this.log(`${run.name} gives up entry ${seq}`);
    const afterStop = journal.slice(0, seq).some((operation) => STOP.test(operation));
    this.require(!ok || kind === "patch" || afterStop, "resume", `${run.name} lost ${journal[seq]}, a success`);
    this.afterCommit(() => seq < journal.length && run.cutJournal(seq));
  }

  private history({ kind }: Row, run: StoredRun) {
    if (kind !== "resumed") return;
    this.world.record.count("exercised: resume");
    run.resumed = true;
    run.interruptedAt = undefined;
  }

  private note({ kind, key, value }: Row, run: StoredRun) {
    // That of a continueAsNew follows the row that lets the run go.
    if (!this.resuming && kind !== "continued") this.requireSideWrite(run, `wrote the ${kind} note ${key}`);
    if (kind !== "event") return;
    run.events.push(decode(value) as string);
    run.eventLife = run.life;
  }

  private noteChanged(row: Row, run: StoredRun) {
    this.note(row, run);
  }

  private chunk({ key, position, operation, payload }: Row, run: StoredRun) {
    const stream = run.stream(key);
    const token = payload === null ? null : (decode(payload) as string);
    this.requireSideWrite(run, "wrote a chunk");
    const fits = position === stream.length && !stream.includes(token) && !stream.includes(null);
    this.require(fits, "stream", `${run.name} got ${token} at ${position}, after [${stream}]`);
    stream.push(token);
    if (key === "log") run.logWrites.push({ token, life: run.life, operation });
    if (key === "log" && token === null) run.noteWholeLog();
  }

  /** A resume opens a stream again that the clean-up had closed. */
  private chunkDropped({ key, payload }: Row, run: StoredRun) {
    this.require(this.resuming && payload === null, "stream", `${run.name} lost the chunk ${payload}`);
    run.stream(key).pop();
  }

  private message({ topic, sent_at: sentAt, payload }: Row, run: StoredRun) {
    const token = decode(payload) as string;
    this.log(`${run.name} is sent ${token}`);
    this.require(!run.messages.has(token), "message", `${token} was stored twice`);
    run.messages.add(token);
    if (topic === "inbox") run.inbox.push({ token, sentAt });
    this.leaves(token);
  }

  private payment({ token, operation }: Row, run: StoredRun) {
    this.log(`${token} takes effect`);
    this.requireOwner(run, `committed ${token}`);
    this.require(!run.life.payments.has(token), "transaction", `${token} took effect twice`);
    run.life.payments.set(token, { operation, request: this.requests.get(`${this.writer.name} ${token}`)! });
    this.leaves(token);
  }

  private workerRemoved({ id }: Row) {
    const holder = this.world.fleet.holderOf(id)!;
    if (holder === this.writer) return;
    this.log(`takes ${id} for dead`);
    this.world.record.count(`exercised: takeover from a ${holder.gone ? "dead" : "living"} worker`);
    const asked = holder.ousted && this.writer === this.world.fleet.client;
    this.require(
      holder.gone || holder.leaving || holder.troubled || asked,
      "live-worker",
      `${holder.name} was taken for dead`,
    );
  }

  private queuePaused({ paused }: Row) {
    this.queue.paused = Boolean(paused);
  }

  /** Clients make no requests. */
  private leaves(token: string) {
    const request = this.requests.get(`${this.writer.name} ${token}`);
    if (request) this.effect(request);
  }

  /** A run's last write has its notes and chunks after the row that ends it. */
  private requireSideWrite(run: StoredRun, deed: string) {
    if (!run.ended || run.life.views.get(run.epoch - 1)?.machine !== this.writer) this.requireOwner(run, deed);
  }

  private requireOwner(run: StoredRun, deed: string) {
    if (run.status === "running" && this.writer.link.workers.has(run.worker!)) return;
    this.require(
      false,
      "ownership",
      `${this.writer.name} ${deed} while ${run.name} was ${run.status}, with ${run.worker}`,
    );
  }

  private require(holds: boolean, check: Check, detail: string) {
    if (!holds) this.world.record.violate(check, detail);
  }

  private log(what: string) {
    this.world.record.log(this.writer.name, `commits: ${what}`);
  }
}
