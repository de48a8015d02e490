import { definitionOf } from "../api/configure.js";
import { launchWith, type Opener, shutdown } from "../api/launch.js";
import { checkBoolean, checkFunction, checkName, checkOptions, invalid } from "../base/argument-checks.js";
import { decode } from "../codec/index.js";
import { type Duration, toMilliseconds } from "../base/duration.js";
import { contexts } from "../engine/async-context.js";
import { PerdureError } from "../base/errors.js";
import type { LaunchOptions } from "../config/settings.js";
import { openDatabase } from "../store/store.js";
import type { AnyFunction } from "../process/workflows/definition.js";
import { registry } from "../process/workflows/registry.js";
import { shutDown } from "../process/store-retrier.js";
import { Runtime } from "../worker/runtime.js";
import { TestClock } from "./test-clock.js";
import { Timekeeper } from "./time-skipping.js";

/** The options of `launchTest` and `crashTest`: the clock's, and those of `launch` that matter in a test. */
export interface TestOptions extends Pick<
  LaunchOptions,
  "appVersion" | "defaults" | "limits" | "logger" | "retention" | "suspendAfter" | "webhookUrl"
> {
  /** The time at which the test begins. Default: the real time. */
  now?: Date;
  /** With false, time is skipped only by `advance`. Default: true. */
  skipTime?: boolean;
}

/** perdure on an empty store in memory, with a clock that skips. */
export interface TestKit {
  /** Runs `fn` in place of a step's body. The step's options, such as `retries`, still apply. */
  mock<Step extends (...args: never[]) => Promise<unknown>>(
    step: Step,
    fn: (...args: Parameters<Step>) => Awaited<ReturnType<Step>> | ReturnType<Step>,
  ): void;
  /** By the step's name, as for one made with `step(name, fn)`. */
  mock(step: string, fn: (...args: never[]) => unknown): void;
  /** Lets this much time pass, or none, and resolves once every run has gone as far as it can. */
  advance(duration?: Duration): Promise<void>;
  /** The time that workflows see. */
  now(): Date;
  /** Drops the store and the mocks. Steps in flight are aborted. */
  close(): Promise<void>;
}

const OPTIONS = [
  "now",
  "skipTime",
  "appVersion",
  "defaults",
  "limits",
  "logger",
  "retention",
  "suspendAfter",
  "webhookUrl",
];

/** Launches perdure for one test. Workflows and the API are then used as anywhere else. */
export async function launchTest(options?: TestOptions): Promise<TestKit> {
  return (await openKit(options, "launchTest")).kit;
}

export async function openKit(
  options: TestOptions | undefined,
  call: string,
): Promise<{ kit: TestKit; runtime: Runtime }> {
  const what = `the options of ${call}()`;
  checkOptions(options, OPTIONS, what);
  const { now = new Date(), skipTime = true, ...rest } = options ?? {};
  if (!(now instanceof Date) || Number.isNaN(now.getTime())) throw invalid(`now in ${what}`, "a valid Date", now);
  checkBoolean(skipTime, `skipTime in ${what}`);
  const clock = new TestClock(now.getTime());
  const runtime = await launchInMemory(rest, clock, call);
  const timekeeper = new Timekeeper(clock, runtime);
  attend(runtime, (waiting) => (skipTime ? timekeeper.skipDuring(waiting) : waiting));
  return { kit: kitOn(runtime, clock, timekeeper), runtime };
}

async function launchInMemory(options: LaunchOptions, clock: TestClock, call: string): Promise<Runtime> {
  try {
    const opener: Opener = async (settings) => {
      const database = await openDatabase(":memory:", { schema: settings.schema, migrate: true }, clock);
      // A configuration file may limit its workers to some queues, but here there is no other worker.
      const { webhookUrl = "http://localhost/webhooks" } = settings;
      return Runtime.on(database, { ...settings, queues: undefined, webhookUrl }, registry, clock);
    };
    return await launchWith({ ...options, database: ":memory:", worker: true }, opener, true);
  } catch (cause) {
    if (!(cause instanceof PerdureError) || cause.code !== "CONFLICT") throw cause;
    throw new PerdureError(
      "CONFLICT",
      `${call}() was called, but perdure is running already. Close each test's kit before the next is launched, run ` +
        "such tests one at a time, and don't call launch() or the API as the modules under test load.",
    );
  }
}

function kitOn(runtime: Runtime, clock: TestClock, timekeeper: Timekeeper): TestKit {
  let closing: Promise<void> | undefined;
  const isOpen = (): boolean => !closing && !runtime.retrier.closed;
  return {
    mock(step: unknown, fn: AnyFunction) {
      const name = stepName(step);
      checkFunction(fn, "The second argument of mock()");
      runtime.mocks.set(name, function (this: unknown, ...args) {
        timekeeper.mocked.add(contexts.getStore()!);
        return Reflect.apply(fn, this, args);
      });
    },
    async advance(duration = 0) {
      const delay = toMilliseconds(duration, "The argument of advance()");
      if (!isOpen()) throw shutDown();
      if (delay > 0) await timekeeper.skipDuring(new Promise<void>((done) => clock.after(delay, done, "deadline")));
      await timekeeper.rest();
    },
    now: () => new Date(clock.now()),
    close() {
      timekeeper.stop();
      // By now another kit may be the one that runs.
      return (closing ??= isOpen() ? shutdown({ timeout: 0 }) : Promise.resolve());
    },
  };
}

function stepName(step: unknown): string {
  if (typeof step === "string") return checkName(step, "The name given to mock()");
  const { site, name } = definitionOf(step, "mock");
  if (site.kind === "step") return name;
  throw new PerdureError("INVALID_ARGUMENT", `mock() needs a step, but ${name} is a workflow. Mock its steps instead.`);
}

/**
 * Sees every wait of the test's: for a result, an answer, an event, a stream or a slot. No other code will come to a stalled
 * run's rescue here, so a stall fails them all, where it would otherwise leave the test to time out.
 */
function attend(runtime: Runtime, during: <T>(waiting: Promise<T>) => Promise<T>): void {
  const { waitPoller, store } = runtime;
  const wait = waitPoller.wait.bind(waitPoller);
  const commit = store.journals.commit.bind(store.journals);
  const waiters = new Set<(error: unknown) => void>();
  const stalls = new Map<string, unknown>();
  waitPoller.wait = (target, ...rest) =>
    during(
      new Promise((resolve, reject) => {
        if ((target.kind === "end" || target.kind === "answer") && stalls.has(target.runId))
          return reject(stalls.get(target.runId));
        waiters.add(reject);
        void wait(target, ...rest)
          .then(resolve, reject)
          .finally(() => waiters.delete(reject));
      }),
    );
  const { slots } = runtime.worker!;
  const request = slots.request.bind(slots);
  slots.request = (asked) => {
    if (asked.owner?.runId !== "") return request(asked);
    let answered!: () => void;
    void during(new Promise<void>((resolve) => (answered = resolve)));
    return request({
      ...asked,
      granted: (slot) => (answered(), asked.granted(slot)),
      refused: (error) => (answered(), asked.refused(error)),
    });
  };
  store.journals.commit = async (batch) => {
    const result = await commit(batch);
    for (const { id, departure } of batch.writes) {
      stalls.delete(id);
      if (departure?.kind !== "stall") continue;
      stalls.set(id, decode(departure.payload));
      for (const reject of waiters) reject(stalls.get(id));
    }
    return result;
  };
}
