import type { StartOptions } from "perdure";
import type { Random } from "./random.js";

export const QUEUE = "line";

export const REPAIRS = ["fork", "delete", "move"] as const;
export type Repair = (typeof REPAIRS)[number];

export interface StepPlan {
  kind: "step";
  takes: number;
  /** How many attempts go wrong, and how. */
  failures: number;
  failure: "throw" | "hang" | "fatal" | "retryable";
  retries: number;
  retryDelay: number;
  preemptible: boolean;
  /** Its error is not caught, and ends the run. */
  vital: boolean;
  also: "stream" | "progress" | "send" | undefined;
}

export type Joining = "all" | "allSettled" | "race" | "any" | "wait" | "waitForError";
export type FollowUp = "result" | "event" | "stream" | "cancel" | "send" | "waitFirst" | "status" | "nothing";

export type Action =
  | StepPlan
  | { kind: "plainStep" | "values" | "setEvent" | "write" | "close" | "patched" | "unpatched" }
  | { kind: "sleep"; takes: number }
  | { kind: "receive"; timeout: number | undefined }
  | { kind: "raceReceive" | "waitReceive" | "rounds"; timeout: number }
  | { kind: "send" | "sendMany"; to: string }
  | { kind: "getEvent"; from: string; timeout: number }
  | { kind: "transaction"; fails: boolean; sendsTo: string | undefined; starts: number | undefined }
  | { kind: "branches"; joining: Joining; branches: Action[][]; timeout: number | undefined }
  | { kind: "map"; items: number; concurrency: number; body: Action[] }
  | { kind: "child"; program: number }
  | { kind: "start"; program: number; options: StartOptions; followUp: FollowUp };

export interface Program {
  body: Action[];
  /** Runs in a `finally`. */
  cleanup: Action[];
  /** `hang` waits for a cancellation or a timeout, and a number continues as that program. */
  ending: "return" | "throw" | "hang" | number;
}

/** A run that a client starts, and what else the client does to it. */
export interface Root {
  id: string;
  program: number;
  options: StartOptions;
  /** As many as it can receive, so that it never waits for good. */
  messages: number;
  cancel: "gently" | "by force" | undefined;
  resume: "when it has ended" | "at any time" | undefined;
  /** Never together with a resume. */
  repair?: Repair;
}

const LEAVES = [
  ...["step", "step", "step", "plainStep", "values", "setEvent", "write", "write", "close", "sleep", "sleep"],
  ...["receive", "receive", "raceReceive", "waitReceive", "rounds", "send", "sendMany", "getEvent"],
  ...["transaction", "transaction"],
] as Action["kind"][];
const NESTS: Action["kind"][] = ["branches", "branches", "map", "child", "start", "start"];
/** What a run without a journal does. The checks of messages received, and of events, go by entries. */
const FLEETING: Action["kind"][] = ["step", "step", "sleep", "transaction", "write", "send", "values", "child"];
const JOININGS: Joining[] = ["all", "allSettled", "race", "any", "wait", "waitForError"];
const FOLLOW_UPS: FollowUp[] = ["result", "event", "stream", "cancel", "send", "waitFirst", "status", "nothing"];

/** Makes the programs of one seed. None can deadlock: a run waits without a timeout only for its client and its children. */
export class Programs {
  readonly list: Program[] = [];
  readonly roots: Root[];
  /** Runs that are started under a key that they share. */
  readonly rivals: { program: number; options: StartOptions }[];
  /** The program of a run with `durable: false`. */
  readonly fleeting: number | undefined;
  readonly schedule: { context: number; overlap: "allow" | "skip" | "cancel"; queue: string | undefined } | undefined;
  private readonly leaves: Action["kind"][];
  private readonly nests: Action["kind"][];
  private readonly ids: string[];

  private readonly queueing: number;
  private readonly fragility: number;
  private readonly cancelling: number;
  /** Counts the receives of the root that is being made; undefined within a child. */
  private receives: number | undefined;

  constructor(
    private readonly random: Random,
    deploys: boolean,
    private readonly repairs: Repair[],
  ) {
    this.leaves = ["step", ...LEAVES.filter(() => random.chance(0.4))];
    if (deploys) this.leaves.push("patched", "patched", "unpatched");
    this.nests = NESTS.filter(() => random.chance(0.5));
    this.fragility = random.pick([0, 0, 1]);
    this.cancelling = random.pick([0, 0.2, 0.7]);
    this.queueing = random.pick([0, 0.3, 1]);

    this.ids = random.times(1, random.pick([2, 3]), (index) => `r${index}`);
    this.roots = this.ids.map((id) => (random.chance(0.04) ? this.collapse(id) : this.root(id)));
    const key = random.pick([{ dedupe: "key" }, { debounce: { key: "key", period: 100, maxWait: 250 } }]);
    this.rivals = random.chance(0.1) ? random.times(2, 3, () => ({ program: this.child(2), options: key })) : [];
    if (random.chance(0.3)) this.fleeting = this.fleetingProgram();
    if (!random.chance(0.03)) return;
    const overlap = random.pick(["allow", "skip", "cancel"] as const);
    this.schedule = { context: this.child(1), overlap, queue: random.maybe(this.queueing, QUEUE) };
  }

  private root(id: string): Root {
    const { random } = this;
    const cancel = random.maybe(this.cancelling, random.pick(["gently", "gently", "by force"] as const));
    const options = { ...this.options(), id };
    this.receives = 0;
    const program = this.program(0, (cancel ?? options.timeout) !== undefined && random.chance(0.5));
    const mayFail =
      (cancel ?? options.timeout) !== undefined || this.fragility > 0 || this.list[program]!.ending === "throw";
    const root = { id, program, options, messages: this.receives, cancel };
    if (this.repairs.length > 0 && random.chance(0.5)) {
      return { ...root, resume: undefined, repair: random.pick(this.repairs) };
    }
    const resume = random.maybe(mayFail ? 0.5 : 0.1, random.pick(["when it has ended", "at any time"] as const));
    return { ...root, resume };
  }

  /** Branches that fail at once, beside each other's effects, are what a resume finds hardest, and are rare by chance. */
  private collapse(id: string): Root {
    const { random } = this;
    const branches = random.times(2, 3, (): Action[] => [
      { ...this.step(), takes: random.between(10, 11), failures: 1, failure: "fatal", vital: random.chance(0.5) },
      this.leaf(random.pick(["transaction", "transaction", "write", "send", "step"] as const)),
    ]);
    const body: Action[] = [{ kind: "branches", joining: "all", branches, timeout: undefined }];
    const program = this.list.push({ body, cleanup: [], ending: random.pick(["return", "throw"] as const) }) - 1;
    return { id, program, options: { id }, messages: 0, cancel: undefined, resume: "when it has ended" };
  }

  private fleetingProgram() {
    const kinds = this.random.times(1, 4, () => this.random.pick(FLEETING));
    const body = kinds.map((kind) => (kind === "child" ? this.nest(kind, 2) : this.leaf(kind)));
    // Long enough for a fault to meet it.
    body.splice(this.random.between(0, body.length), 0, { kind: "sleep", takes: this.random.between(100, 600) });
    return this.list.push({ body, cleanup: [], ending: "return" }) - 1;
  }

  private child(depth: number) {
    const { receives } = this;
    this.receives = undefined;
    const program = this.program(depth, false);
    this.receives = receives;
    return program;
  }

  private program(depth: number, hangs: boolean): number {
    const { random } = this;
    const body = this.actions(depth, depth === 0 ? 4 : 2);
    const cleanup = random.chance(0.25) ? this.actions(depth + 1, 2) : [];
    const last = hangs ? "hang" : random.chance(0.1) ? "throw" : "return";
    const ending = random.chance(0.12) ? this.program(depth + 1, hangs) : last;
    return this.list.push({ body, cleanup, ending }) - 1;
  }

  private options(): StartOptions {
    const { random } = this;
    const timing = { timeout: random.maybe(0.12, this.time() + 1), delay: random.maybe(0.1, this.time()) };
    if (!random.chance(this.queueing)) return timing;
    return { ...timing, queue: QUEUE, partition: random.pick(["a", "a", "b"]), priority: random.between(0, 1) };
  }

  private time() {
    return this.random.between(0, this.random.pick([5, 60, 400]));
  }

  private actions(depth: number, most: number): Action[] {
    const { random, nests, leaves } = this;
    return random.times(1, most, () =>
      nests.length > 0 && depth < 2 && random.chance(depth === 0 ? 0.35 : 0.15)
        ? this.nest(random.pick(nests), depth + 1)
        : this.leaf(random.pick(leaves)),
    );
  }

  private nest(kind: Action["kind"], depth: number): Action {
    const { random } = this;
    if (kind === "child") return { kind, program: this.child(depth) };
    if (kind === "start") {
      const options = { ...this.options(), detached: random.maybe(0.15, true) };
      return { kind, program: this.child(depth), options, followUp: random.pick(FOLLOW_UPS) };
    }
    if (kind === "branches") {
      const branches = random.times(2, 3, () => this.actions(depth, 2));
      return { kind, joining: random.pick(JOININGS), branches, timeout: random.maybe(0.5, this.time()) };
    }
    const [items, before] = [random.between(2, 3), this.receives];
    const body = this.actions(depth, 1);
    if (before !== undefined) this.receives = before + (this.receives! - before) * items;
    return { kind: "map", items, concurrency: random.between(1, 3), body };
  }

  private leaf(kind: Action["kind"]): Action {
    const { random } = this;
    const other = random.pick(this.ids);
    switch (kind) {
      case "step":
        return this.step();
      case "sleep":
        return { kind, takes: this.time() };
      case "receive":
        return { kind, timeout: this.expectMessages(1) && random.chance(0.6) ? undefined : this.time() };
      case "raceReceive":
      case "waitReceive":
      case "rounds":
        this.expectMessages(kind === "rounds" ? 2 : 1);
        return { kind, timeout: this.time() };
      case "send":
      case "sendMany":
        return { kind, to: other };
      case "getEvent":
        return { kind, from: other, timeout: this.time() };
      case "transaction": {
        const starts = random.chance(0.15)
          ? this.list.push({ body: [], cleanup: [], ending: "return" }) - 1
          : undefined;
        return { kind, fails: random.chance(0.15), sendsTo: random.maybe(0.25, other), starts };
      }
      default:
        return { kind } as Action;
    }
  }

  /** False in a child, which no client sends to. */
  private expectMessages(count: number) {
    if (this.receives !== undefined) this.receives += count;
    return this.receives !== undefined;
  }

  private step(): StepPlan {
    const { random } = this;
    return {
      kind: "step",
      takes: random.between(0, random.pick([0, 10, 150])),
      failures: random.pick(this.fragility > 0 ? [0, 1, 3] : [0, 0, 0, 1, 2]),
      failure: random.pick(["throw", "throw", "hang", "fatal", "retryable"] as const),
      retries: random.between(0, 2),
      retryDelay: this.time() >> 1,
      preemptible: random.chance(0.2),
      vital: random.chance(this.fragility),
      also: random.maybe(0.3, random.pick(["stream", "progress", "send"] as const)),
    };
  }
}
