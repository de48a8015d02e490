import { quote } from "../../base/argument-checks.js";
import { inEmptyContext } from "../../base/empty-async-context.js";
import { PerdureError } from "../../base/errors.js";
import type { Lender, SlotRequest, Ticket } from "../../engine/steps/slots/slot-interface.js";
import { PollingLoop } from "../../process/polling-loop.js";
import type { Services } from "../../process/services.js";
import { pollInterval } from "../../process/wait-poller.js";
import type { Holding } from "../../store/limits/queue-state.js";
import type { SlotAnswer, SlotReport } from "../../store/limits/slot-reports.js";
import { HeldSlot, kindOf } from "./held-slot.js";
import { type Group, RequestList, toWait } from "./request-list.js";

/** How many slots a worker takes of one queue, unless `workerConcurrency` says. */
const MOST_HELD = 2000;
const RETRY_DELAY = 50;
const WORKER_CHECK_INTERVAL = 500;
const TIDY_INTERVAL = 60_000;

/** What all of a worker's queues share. */
export interface SlotOwner {
  readonly lease: { readonly id: string; readonly registered: boolean };
  /** Until then, a queue that does not exist may be about to be defined. */
  readonly patientUntil: number;
  nextNumber(): number;
  ended(request: SlotRequest, granted: boolean): void;
}

/** One report, and what is needed to read its answer or to take it back. */
interface Exchange {
  report: SlotReport;
  borrowers: SlotRequest[];
  withdrawn: Group[];
  sentAt: number;
}

/** One worker's steps on one queue. All that they ask for and give back while an exchange is under way goes into the next. */
export class QueueSlots {
  private readonly requests = new RequestList();
  private readonly slots = new Set<HeldSlot>();
  private readonly lending = new Set<Lender>();
  /** The partitions of the attempts that have begun, until the store has counted them. */
  private started: string[] = [];
  private rated = false;
  private readonly line = { awaitsSleepers: false };
  /** The id under which the store has this worker's entries. */
  private reportedAs: string | undefined;
  private nextAt = Infinity;
  private checkedAt = -Infinity;
  private tidiedAt = -Infinity;
  private cancelPatience: (() => void) | undefined;
  private readonly loop: PollingLoop;

  constructor(
    private readonly services: Services,
    private readonly owner: SlotOwner,
    private readonly queue: string,
  ) {
    this.loop = new PollingLoop(services.clock, () => this.pass());
  }

  get waiting(): SlotRequest[] {
    return this.requests.all;
  }

  /** The loop must not keep the async context of the step that happens to wake it. */
  readonly wake = (): void => inEmptyContext(this.loop.wake);

  request(request: SlotRequest): Ticket {
    const { requests, line } = this;
    requests.add(request);
    this.wake();
    return {
      get placed() {
        return requests.isPlaced(request);
      },
      get behindSleepers() {
        return line.awaitsSleepers;
      },
      withdraw: (keepPlace) => {
        if (!requests.remove(request, keepPlace ? "leave" : "update")) return;
        this.owner.ended(request, false);
        if (!keepPlace) this.wake();
      },
    };
  }

  /** The store says that the line is worth a look at this time. */
  lookBy(time: number): void {
    if (time < this.nextAt) this.wake();
  }

  /** Gives back the slots that have been released, and counts the attempts that have begun. */
  async flush(): Promise<void> {
    await this.loop.stop();
    if (this.nextAt < Infinity || this.started.length > 0 || this.requests.hasNews) await this.pass();
  }

  stop(error: PerdureError): void {
    void this.loop.stop();
    this.cancelPatience?.();
    this.refuseAll(() => error);
  }

  private readonly events = {
    begun: (slot: HeldSlot): void => {
      this.started.push(slot.partition);
      if (this.rated) this.wake();
    },
    released: (slot: HeldSlot): void => {
      this.slots.delete(slot);
      if (slot.lender) this.lending.delete(slot.lender);
      this.wake();
    },
  };

  private async pass(): Promise<number> {
    const { store, clock, retrier, hintBus } = this.services;
    if (!this.owner.lease.registered) return RETRY_DELAY;
    // Whatever is heard of during the exchange may be newer than what it reads.
    this.nextAt = Infinity;
    let exchange!: Exchange;
    let answer: SlotAnswer;
    try {
      answer = await retrier.persist(() => {
        exchange = this.begin();
        return store.stepSlots.exchange(exchange.report).catch((error: unknown) => {
          this.takeBack(exchange);
          throw error;
        });
      });
    } catch {
      // The worker was taken for dead, and goes on under a new id. Or it has stopped.
      return RETRY_DELAY;
    }
    if (answer.refusal) return this.refused(exchange, answer.refusal);
    if (answer.news) hintBus.everywhere("work");
    this.accept(exchange, answer);
    const busy = this.requests.size + this.slots.size > 0 || answer.retryAt < Infinity;
    this.nextAt = busy ? Math.min(answer.retryAt, clock.now() + pollInterval(store)) : Infinity;
    return this.nextAt - clock.now();
  }

  private begin(): Exchange {
    const { requests, queue, started } = this;
    const worker = this.owner.lease.id;
    const sentAt = this.services.clock.now();
    const { changed, withdrawn } = requests.takeNews(worker, worker !== this.reportedAs);
    const borrowers = requests.borrowers((lender) => !lender.over && !this.lending.has(lender));
    const checkWorkers = Math.abs(sentAt - this.checkedAt) >= WORKER_CHECK_INTERVAL;
    const tidy = Math.abs(sentAt - this.tidiedAt) >= TIDY_INTERVAL;
    if (checkWorkers) this.checkedAt = sentAt;
    if (tidy) this.tidiedAt = sentAt;
    [this.reportedAs, this.started] = [worker, []];
    const report: SlotReport = {
      queue,
      worker,
      holding: this.holding(),
      started,
      changed,
      withdrawn: withdrawn.map((group) => toWait(group, worker)),
      borrowers: borrowers.map((request) => ({
        wait: toWait(requests.groupOf(request)!, worker),
        kind: kindOf(request.partition, request.lender),
        ofRun: request.lender!.isRun,
      })),
      wanted: (wait) => requests.play(wait, worker)?.requests.size ?? 0,
      mostHeld: MOST_HELD,
      checkWorkers,
      tidy,
    };
    for (const { wait } of report.borrowers) requests.play(wait, worker);
    return { report, borrowers, withdrawn, sentAt };
  }

  private holding(): Holding {
    const holding: Holding = { number: this.owner.nextNumber(), slots: [], starting: [], waiting: this.requests.size };
    for (const { partition, lender, begun } of this.slots) {
      const kind = kindOf(partition, lender);
      if (kind) holding.slots.push([partition, kind]);
      if (!begun) holding.starting.push(partition);
    }
    return holding;
  }

  /** It may have gone through. Then its starts are counted twice, and the slots that it granted are given back unused. */
  private takeBack({ report, withdrawn }: Exchange): void {
    this.requests.restore(withdrawn);
    this.started = [...report.started, ...this.started];
  }

  private accept(
    { report, borrowers, withdrawn, sentAt }: Exchange,
    { lent, grants, rated, awaitsSleepers }: SlotAnswer,
  ): void {
    const { requests } = this;
    const { clock, settings } = this.services;
    this.rated = rated;
    // The slots have passed on if this process was frozen or cut off for that long.
    if (report.worker !== this.owner.lease.id || clock.now() - sentAt > settings.lease) {
      requests.restore(withdrawn);
      return this.wake();
    }
    const given: [SlotRequest, HeldSlot][] = [];
    const give = (request: SlotRequest | undefined, lender?: Lender): void => {
      // It was withdrawn meanwhile. The next report lacks its slot.
      if (!request || !requests.remove(request, "leave")) return this.wake();
      const slot = new HeldSlot(this.services, this.events, request, lender);
      this.slots.add(slot);
      if (lender) this.lending.add(lender);
      given.push([request, slot]);
    };
    for (const place of lent) give(borrowers[place], borrowers[place]!.lender);
    for (const { wait, count, gone } of grants) {
      const group = requests.play(wait, report.worker);
      const line = group?.requests.values();
      for (let slot = 0; slot < count; slot++) give(line?.next().value);
      if (group && gone) requests.touch(group);
      // Its last steps were served in place of others that were withdrawn.
      else if (group?.requests.size === 0) requests.withdraw(group);
    }
    const placed = requests.settle(awaitsSleepers && !this.line.awaitsSleepers);
    this.line.awaitsSleepers = awaitsSleepers;
    for (const [request, slot] of given) {
      this.owner.ended(request, true);
      request.granted(slot);
    }
    for (const request of placed) request.placed?.();
    if (requests.hasNews) this.wake();
  }

  private refused(exchange: Exchange, refusal: "unknown" | "exclusive"): number {
    const { clock } = this.services;
    const patience = this.owner.patientUntil - clock.now();
    this.takeBack(exchange);
    if (refusal === "unknown" && patience > 0 && this.requests.size > 0) {
      this.cancelPatience ??= clock.after(patience, this.wake, "deadline");
      return RETRY_DELAY;
    }
    const queue = quote(this.queue);
    this.refuseAll(({ step }) =>
      refusal === "unknown"
        ? new PerdureError(
            "NOT_FOUND",
            `Step ${step} is on the queue ${queue}, and there is none. Check the name, or create it with queues.define().`,
          )
        : new PerdureError(
            "INVALID_ARGUMENT",
            `Step ${step} is on the queue ${queue}, which is exclusive. Only a run can keep a slot while it waits: ` +
              "give the step another queue, or make it a workflow.",
          ),
    );
    if (refusal === "exclusive") return 0;
    this.started = [];
    this.requests.takeNews("", false);
    this.requests.settle();
    return Infinity;
  }

  private refuseAll(errorFor: (request: SlotRequest) => PerdureError): void {
    for (const request of this.requests.all) {
      if (!this.requests.remove(request, "update")) continue;
      this.owner.ended(request, false);
      request.refused(errorFor(request));
    }
  }
}
