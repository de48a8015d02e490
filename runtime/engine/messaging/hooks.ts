import { quote } from "../../base/argument-checks.js";
import { hasCode, PerdureError } from "../../base/errors.js";
import { encodeThrown } from "../../codec/index.js";
import { type ClaimedRun, HOOK_TOPIC, type HookChange, type HookKind } from "../../store/records.js";
import type { Findings } from "../detection/findings.js";
import type { Ending } from "../lifecycle/run-endings.js";
import { type Wait, WaitOperation } from "../operations/operation.js";
import { observe } from "../operations/wait-promise.js";
import { digestOf } from "../replay/argument-digest.js";
import { continuedBeside, refusedValue } from "./finding-messages.js";
import { HookLoops } from "./hook-loops.js";
import { Screen, type ScreenParts } from "./screen.js";

/** Gives a value's text as the hook's schema returns it, or rejects with why it does not fit. */
export type ValueCheck = (payload: string) => Promise<string>;

export interface HookSpec {
  token: string;
  kind: HookKind;
  /** perdure made the token up. */
  madeUp: boolean;
  check: ValueCheck | undefined;
}

interface Parts extends ScreenParts {
  run: ClaimedRun;
  findings: Findings;
  ask<T>(operation: WaitOperation): Promise<T>;
  dismiss(operation: WaitOperation): void;
}

/** One call of `createHook`. Each of its values is a message, which a wait takes as a `receive` would. */
export class OpenHook {
  /** Why it takes no more values. */
  closure: PerdureError | undefined;
  readonly seq: number;
  private readonly waits = new Set<WaitOperation>();
  private readonly screen: Screen;

  constructor(
    private readonly parts: Parts,
    readonly spec: HookSpec,
    private readonly onClose: () => void,
  ) {
    const { check } = spec;
    this.seq = parts.state.turn;
    this.screen = new Screen(parts, check && (({ payload }) => check(payload)), ({ num }, error) => {
      parts.outbox.dropValue(num);
      parts.findings.warn(refusedValue(error));
    });
  }

  next(): Promise<unknown> {
    if (this.closure) return Promise.reject(this.closure);
    const { token, kind } = this.spec;
    const fire: Wait["fire"] = (waitResult) => {
      if (waitResult?.kind === "messages") return this.screen.take(waitResult);
      const error = taken(token, waitResult?.kind === "taken" ? waitResult.by : null);
      return { ok: false, payload: encodeThrown(error, "an error") };
    };
    const target = { kind: "message", runId: this.parts.run.id, key: HOOK_TOPIC + token } as const;
    // The token is not in the name: it may be a secret, and in a fork it may be another.
    const operation = new WaitOperation("wait", kind === "webhook" ? kind : "hook", {
      target,
      vet: this.screen.vet,
      fire,
    });
    operation.digest = digestOf([token]);
    const promise = this.parts.ask(operation);
    if (promise !== operation.promise) return promise;
    this.waits.add(operation);
    const over = (error?: unknown): void => {
      this.waits.delete(operation);
      if (hasCode(error, "CONFLICT")) this.close(error);
    };
    observe(promise, () => over(), over);
    return promise;
  }

  /** Frees the token, and rejects what still waits. */
  close(reason: PerdureError): void {
    if (this.closure) return;
    this.closure = reason;
    this.onClose();
    for (const operation of this.waits) {
      if (operation.settled) continue;
      this.parts.dismiss(operation);
      operation.reject(reason);
    }
  }
}

/**
 * A run's open hooks. They are state, not operations: the store is told of them with each turn's entry, and of all of
 * them after a replay. So a fork, an imported run and one whose code has gained a hook all get their tokens.
 */
export class HookList {
  private readonly open = new Map<string, OpenHook>();
  private changes: HookChange[] = [];
  readonly loops: HookLoops;

  constructor(private readonly parts: Parts) {
    this.loops = new HookLoops(parts.state);
  }

  get tokens(): string[] {
    return [...this.open.keys()];
  }

  checkOf(token: string): ValueCheck | undefined {
    return this.open.get(token)?.spec.check;
  }

  add(spec: HookSpec): OpenHook {
    const { token, kind } = spec;
    this.open
      .get(token)
      ?.close(
        new PerdureError("CONFLICT", `A later hook of this run has the token ${quote(token)}. Await that one instead.`),
      );
    const hook = new OpenHook(this.parts, spec, () => this.remove(token));
    this.open.set(token, hook);
    this.changes.push({ token, kind, seq: hook.seq });
    return hook;
  }

  /** Ends a turn that is executed for the first time, or with `whole` a replay. `ending` is how the function has ended. */
  write(ending: Ending | undefined, whole: boolean): void {
    const continues = ending !== undefined && "input" in ending;
    if (continues && !this.mayContinue()) return;
    // The next life can know a token that was made up only from its arguments.
    if (continues) {
      for (const [token, { spec }] of this.open) if (spec.madeUp && !ending.input.includes(token)) this.remove(token);
    }
    let changes = this.changes;
    if (changes.length === 0 && !whole) return;
    this.changes = [];
    if (whole) changes = [...this.open].map(([token, { spec, seq }]) => ({ token, kind: spec.kind, seq }));
    // The run's end frees its tokens. Its rows stay, so that they are live again as soon as it is resumed.
    const ends = ending !== undefined && !continues;
    if (ends) changes = changes.filter(({ kind }) => kind !== null);
    if (changes.length > 0 || (whole && !ends)) this.parts.outbox.changeHooks(changes, whole && !ends);
  }

  /** Nothing shows when code is done with a value from a plain `await hook`, but for a step that it still waits for. */
  private mayContinue(): boolean {
    const { state, findings } = this.parts;
    const tasks = [...state.pending.values()].filter(({ isTask }) => isTask);
    const awaited = tasks.find((task) => task.awaited);
    if (awaited) return findings.raise(continuedBeside(awaited));
    // Nobody may be waiting for it, or a helper, whose awaits are not seen.
    const step = tasks.find(({ kind }) => kind === "step");
    return !step || findings.warn(continuedBeside(step));
  }

  private remove(token: string): void {
    this.open.delete(token);
    this.changes.push({ token, kind: null, seq: this.parts.state.turn });
  }
}

function taken(token: string, by: string | null): PerdureError {
  return new PerdureError(
    "CONFLICT",
    `The token ${quote(token)} ${by === null ? "belonged to another run" : `belongs to run ${quote(by)}`}, so this run's hook ` +
      "can't have it. Use another token, or let that run end or cancel it, and then resume this one.",
  );
}
