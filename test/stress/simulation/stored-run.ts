import type { RunStatus } from "perdure";
import type { Request, Sight, View } from "./view.js";

/** A run from its start, or from where it continued as new, to its end or the next such point. */
export class Life {
  /** The operation of each entry. */
  readonly journal: string[] = [];
  /** What its workflow has seen that can no longer be taken back. */
  readonly seen: Sight[] = [];
  /** Its executions, by epoch. */
  readonly views = new Map<number, View>();
  /** The transactions that took effect, by token. */
  readonly payments = new Map<string, { operation: string; request: Request }>();
  /** The ids of the steps that have begun, and that a cancellation has to wait for. */
  readonly begunSteps = new Set<string>();
  /** Where a resume cut the journal: the first entry that it took back, and the last epoch before it. */
  cut: { seq: number; epoch: number } | undefined;
  /** How many of its entries a fork has from its origin. */
  inherited = 0;
  /** The tokens of what the origin had seen by then. */
  readonly inheritedTokens: string[] = [];
}

/** What the store has committed of one run. */
export class StoredRun {
  status: RunStatus | "deleted" | undefined;
  epoch = 0;
  worker: string | null = null;
  recoveries = 0;
  parent: StoredRun | undefined;
  /** The run that it is a fork of. */
  origin: StoredRun | undefined;
  /** The runs that it waited for when it was last suspended. */
  readonly awaited = new Set<string>();
  /** The epoch at which it was last interrupted, unless it has been resumed since. */
  interruptedAt: number | undefined;
  resumed = false;
  /** What a caller has asked to be done to it. */
  forkPoint: number | string | undefined;
  deletion: { children: boolean; force: boolean } | undefined;
  /** What it ended with, more than once if it was resumed. Undefined stands for an error. */
  readonly results: (string | undefined)[] = [];
  life = new Life();
  /** By seed. */
  readonly lives = new Map<string, Life>();
  /** The token of every message that it was sent. */
  readonly messages = new Set<string>();
  /** Those on the topic `inbox`, oldest first. */
  readonly inbox: { token: string; sentAt: number; takenBy?: { life: Life; seq: number } }[] = [];
  /** Every value that its event has had. */
  readonly events: string[] = [];
  /** The life that gave it the last of them. */
  eventLife: Life | undefined;
  /** The value of its last recorded `setEvent`. */
  lastSet: string | undefined;
  /** What its stream `log` held whenever that was closed, or the run ended. */
  readonly wholeLogs = new Set<string>();
  /** What wrote each chunk of that stream. */
  readonly logWrites: { token: string | null; life: Life; operation: string }[] = [];
  private readonly streams = new Map<string, (string | null)[]>();

  constructor(
    readonly id: string,
    readonly name: string,
    readonly queue: string | null,
    readonly partition: string,
    readonly hasTimeout: boolean,
  ) {}

  get ended() {
    return this.status === "completed" || this.status === "failed" || this.status === "cancelled";
  }

  get deleted() {
    return this.status === "deleted";
  }

  /** Null closes it. */
  stream(key: string) {
    if (!this.streams.has(key)) this.streams.set(key, []);
    return this.streams.get(key)!;
  }

  get oldestMessage() {
    return this.inbox.find((message) => !message.takenBy);
  }

  isWholeLog(chunks: string[]) {
    return this.wholeLogs.has(String(chunks));
  }

  noteWholeLog() {
    this.wholeLogs.add(String(this.stream("log").filter((chunk) => chunk !== null)));
  }

  /** Forgets the entries from `seq` on, as a resume does. What was asked for after them may be done again. */
  cutJournal(seq: number) {
    const { life } = this;
    life.cut = { seq, epoch: this.epoch - 1 };
    life.journal.length = seq;
    life.seen.length = life.seen.findLastIndex((sight) => sight.length <= seq) + 1;
    for (const [token, { request }] of life.payments) if (request.length > seq) life.payments.delete(token);
    for (const message of this.inbox) {
      if (message.takenBy?.life === life && message.takenBy.seq >= seq) message.takenBy = undefined;
    }
  }
}
