import { quote } from "../base/argument-checks.js";
import type { Clock } from "../base/clock.js";
import { FairQueue } from "../base/fair-queue.js";
import type { Committable } from "../engine/host-interface.js";
import { PerdureError } from "../base/errors.js";
import type { Batch, BatchResult, Creation, NewRun, RunWrite } from "../store/records.js";
import type { Store } from "../store/store.js";
import type { HintBus } from "./hints.js";
import { isLockTimeout, isOutage, type Retrier, shutDown } from "./store-retrier.js";
import type { WaitPoller } from "./wait-poller.js";

const BATCH_ITEMS = 1000;
const BATCH_BYTES = 16 * 1024 * 1024;
/** Fewer than this are not worth splitting over two lanes. */
const SPLIT_ITEMS = 64;

export interface Created {
  creation: Creation;
  /** The worker that owns the run, if it was created as running, and when that was last certain. */
  worker: string | null;
  sentAt: number;
}

interface Create {
  run: NewRun;
  resolve: (created: Created) => void;
  reject: (error: unknown) => void;
}

interface Write {
  outbox: Committable;
  write: RunWrite;
}

interface Parts {
  store: Store;
  clock: Clock;
  retrier: Retrier;
  hintBus: HintBus;
  waitPoller: WaitPoller;
}

/** Commits the writes of all runs in this process together. There is no timer: what arrives during one commit goes into the next. */
export class Committer {
  /** The id under which runs are created as running. */
  worker: string | null = null;
  private readonly creates = new FairQueue<Create>();
  private readonly outboxes = new FairQueue<Committable>();
  private inFlight = 0;
  /** Runs that will wait in line are created by one batch at a time, which keeps them in order. */
  private lineBusy = false;
  private scheduled = false;

  constructor(private readonly parts: Parts) {}

  get idle(): boolean {
    return this.inFlight + this.creates.size + this.outboxes.size === 0;
  }

  create(run: NewRun): Promise<Created> {
    if (this.parts.retrier.closed) return Promise.reject(shutDown());
    return new Promise((resolve, reject) => {
      this.creates.push({ run, resolve, reject }, run.parent);
      this.schedule();
    });
  }

  commit(outbox: Committable): void {
    this.outboxes.push(outbox, outbox.parent);
    this.schedule();
  }

  /** Never in the middle of a turn, so that all of a turn's writes are in one batch. */
  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.parts.clock.soon(this.fillLanes);
  }

  private readonly fillLanes = (): void => {
    this.scheduled = false;
    while (this.inFlight < this.parts.store.database.lanes && this.dispatch());
  };

  private dispatch(): boolean {
    const waiting = this.creates.size + this.outboxes.size;
    const free = this.parts.store.database.lanes - this.inFlight;
    const share = Math.min(BATCH_ITEMS / waiting, waiting < SPLIT_ITEMS ? 1 : 1 / free);
    const taken = fill(this.outboxes, share, (outbox) => outbox.size);
    const writes: Write[] = [];
    for (const outbox of taken) {
      const write = outbox.take();
      // A store that has forgotten a claim gives out its epoch again, so the epoch does not fence a former id's writes.
      if (outbox.worker === this.worker) writes.push({ outbox, write });
      else outbox.acknowledge(false);
    }
    const creates = this.lineBusy ? [] : fill(this.creates, share, ({ run }) => run.input.length);
    if (creates.length + writes.length === 0) return taken.length > 0;
    const inLine = creates.some(({ run }) => run.status !== "running");
    this.lineBusy ||= inLine;
    this.inFlight++;
    void this.send(creates, writes).finally(() => {
      this.inFlight--;
      if (inLine) this.lineBusy = false;
      if (this.creates.size + this.outboxes.size > 0) this.schedule();
    });
    return true;
  }

  private async send(creates: Create[], writes: Write[], worker = this.worker, tried = false): Promise<void> {
    const { store, clock, retrier } = this.parts;
    const batch: Batch = {
      worker,
      now: 0,
      creates: creates.map(({ run }) => run),
      writes: writes.map(({ write }) => write),
    };
    const alone = creates.length + writes.length === 1;
    // A write is never given up: its run waits, and nothing is lost. A creation waits out an open transaction with its id.
    const again = (error: unknown): boolean =>
      alone ? writes.length > 0 || isOutage(error) || isLockTimeout(error) : isOutage(error) && !isCancelled(error);
    const subject = alone && writes[0] ? () => `a write of run ${quote(writes[0]!.write.id)}` : undefined;
    let result: BatchResult;
    try {
      result = await retrier.repeat(
        (repeated) => store.journals.commit({ ...batch, now: (batch.now = clock.now()), repeated: repeated || tried }),
        again,
        subject,
      );
    } catch (error) {
      if (!alone && !retrier.closed) return this.scatter(creates, writes, worker);
      for (const { reject } of creates) reject(error instanceof PerdureError ? error : refused(error));
      for (const { outbox } of writes) outbox.acknowledge(false);
      return;
    }
    this.announce(batch, result);
    creates.forEach(({ resolve }, index) =>
      resolve({ creation: result.creations[index]!, worker: batch.worker, sentAt: batch.now }),
    );
    for (const { outbox, write } of writes) outbox.acknowledge(worker === this.worker && !result.lost.has(write));
  }

  /** One bad or blocked row must not hold up the rest: each goes on its own, outside the lanes. */
  private scatter(creates: Create[], writes: Write[], worker: string | null): void {
    for (const create of creates) void this.send([create], [], worker);
    for (const write of writes) void this.send([], [write], worker, true);
  }

  private announce({ creates, writes, now }: Batch, { woke, lost, replaced }: BatchResult): void {
    const { hintBus, waitPoller } = this.parts;
    if (woke || creates.some((run) => run.status !== "running")) hintBus.everywhere("work");
    for (const write of writes) {
      const { notes, chunks, answers, departure } = write;
      if (departure?.kind === "finish") hintBus.elsewhere("end");
      if (departure?.kind === "finish" && woke) waitPoller.doubt(write.id);
      if (lost.has(write) || (!chunks && !answers && !notes?.some((note) => note.kind === "event"))) continue;
      if (replaced) waitPoller.touch(write.id);
      else waitPoller.written(write, now);
      hintBus.elsewhere("signal");
    }
  }
}

/** Takes a share of the items from the front: at least one, and no more bytes than a batch should have. */
function fill<T extends object>(items: FairQueue<T>, share: number, size: (item: T) => number): T[] {
  const most = Math.min(items.size, Math.ceil(items.size * share));
  const taken: T[] = [];
  for (let bytes = 0; taken.length < most && bytes < BATCH_BYTES; bytes += size(taken.at(-1)!))
    taken.push(items.shift());
  return taken;
}

/** As by a `statement_timeout` that is shorter than the batch, or than its wait for one locked run. */
function isCancelled({ cause }: PerdureError): boolean {
  return (cause as { code?: string } | undefined)?.code === "57014";
}

function refused(error: unknown): PerdureError {
  const message = `The store refused the new run: ${(error as Error).message}. Check that its user may write, and that its tables are as perdure made them.`;
  return new PerdureError("STORE_UNAVAILABLE", message, { cause: error });
}
