import { isDeepStrictEqual } from "node:util";
import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { encodeThrown } from "../codec/index.js";
import { TAGGED } from "../codec/format.js";
import type { Finding } from "../engine/detection/finding-messages.js";
import { cancelled } from "../engine/stopping/stopping.js";
import type { Services } from "../process/services.js";
import { isLockTimeout, isOutage } from "../process/store-retrier.js";
import type { Contest, ContestedCreation } from "../store/commit/contested-starts.js";
import type { Connection } from "../store/database.js";
import type { Creation, NewRun, StoredInput } from "../store/records.js";

const WARNING_INTERVAL = 60_000;

/** What a start does when its id or its dedupe key is taken. */
export class StartConflicts {
  /** The latest start for each id or key. */
  private readonly last = new Map<string, Promise<unknown>>();
  private readonly warnedAt = new Map<string, number>();

  constructor(private readonly services: Services) {}

  /** Starts from this process for one id or key take effect in the order of the calls, awaited or not. */
  inOrder<T>(subject: string, start: () => Promise<T>): Promise<T> {
    const started = (this.last.get(subject) ?? Promise.resolve()).then(start, start);
    const forget = (): void => void (this.last.get(subject) === started && this.last.delete(subject));
    this.last.set(subject, started);
    started.then(forget, forget);
    return started;
  }

  async create(run: NewRun, request: Pick<Contest, "onConflict" | "key">, within?: Connection): Promise<Creation> {
    const { store, clock, retrier, hintBus } = this.services;
    const contest = {
      onConflict: request.onConflict,
      key: within ? undefined : request.key,
      mark: clock.uuid().replaceAll("-", "").slice(-12),
      now: clock.now(),
      cancellation: encodeThrown(cancelled(), "a cancellation"),
    };
    const create = (): Promise<ContestedCreation> => store.contestedStarts.create(run, contest, within);
    const creation = await (within ? create() : retrier.repeat(create, mayPass));
    if (creation.kind === "taken" || creation.kind === "ancestor") throw refusal(run, creation);
    const hints = request.onConflict === "replace" ? (["control", "work", "end"] as const) : (["work"] as const);
    if (within) await store.database.hints.sendWith(within, hints);
    else for (const hint of hints) hintBus.everywhere(hint);
    return creation;
  }

  /** The start has joined the run with its id. `findings` are those of the run that asked. */
  compare(run: NewRun, stored: StoredInput, findings: { warn(finding: Finding): unknown } | undefined): void {
    if (isSameInput(run.input, stored.input)) return;
    const converted = Boolean(run.unchecked) !== stored.unchecked;
    const problem =
      `with other arguments than it has${converted ? ", unless only a schema's conversion tells them apart" : ""}. ` +
      'The run was left as it is, and they are lost. If that is meant, give onConflict: "join"; if not, another id, ' +
      'or without dedupe or debounce, onConflict: "fail" or "replace".';
    const { clock, settings } = this.services;
    if (findings) {
      const reason = `it started the run ${quote(run.id)} of ${run.workflow} again, ${problem}`;
      findings.warn({ kind: "arguments", subject: run.workflow, reason });
    } else if (clock.now() - (this.warnedAt.get(run.workflow) ?? -Infinity) >= WARNING_INTERVAL) {
      this.warnedAt.set(run.workflow, clock.now());
      settings.logger.warn(`Run ${quote(run.id)} of ${run.workflow} was started again ${problem}`);
    }
  }
}

/** A unique violation means that another start has taken the dedupe key meanwhile, which the next try sees. */
function mayPass(error: unknown): boolean {
  return isOutage(error) || isLockTimeout(error) || (error as { code?: unknown }).code === "23505";
}

/** The order of an object's keys does not count. */
function isSameInput(one: string, other: string): boolean {
  const parse = (text: string): unknown => JSON.parse(text.startsWith(TAGGED) ? text.slice(1) : text);
  return one === other || isDeepStrictEqual(parse(one), parse(other));
}

function refusal(run: NewRun, { kind, id }: { kind: "taken" | "ancestor"; id: string }): PerdureError {
  if (kind === "ancestor") {
    return new PerdureError(
      "CONFLICT",
      `Run ${quote(id)} can't be replaced by its own descendant, which would be cancelled with it. Add detached: true, ` +
        "or use continueAsNew().",
    );
  }
  const what = run.dedupe === undefined ? `The id ${quote(run.id)}` : `The dedupe key ${quote(run.dedupe)}`;
  const holder = id === run.id ? "a run" : `the run ${quote(id)}`;
  return new PerdureError(
    "CONFLICT",
    `${what} is taken by ${holder} of ${run.workflow}, and onConflict is "fail". Nothing was started.`,
  );
}
