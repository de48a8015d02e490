import { singleton } from "../../base/process-singletons.js";
import { workflowCode } from "../globals/calling-workflow.js";
import { asWait, type Following, Interest, interestIn, observe, WaitPromise } from "./wait-promise.js";

export type Combinator = "race" | "any" | "all" | "allSettled";
type Native = (this: unknown, values: Iterable<unknown>) => Promise<unknown>;
type Executor = ConstructorParameters<typeof Promise<unknown>>[0];

const natives = singleton("combinators", (): Record<Combinator, Native> => {
  const { race, any, all, allSettled } = Promise;
  return { race, any, all, allSettled };
});

/**
 * `Promise.race` and its kin, with the same results in the same order, except that the waits among `values` stop
 * waiting once the outcome is decided. `check` sees each of the other values, and gives what to use for it.
 */
export function combine(
  kind: Combinator,
  values: Iterable<unknown>,
  check?: (value: unknown) => unknown,
): Promise<unknown> {
  let list: unknown[];
  try {
    list = [...values];
    for (let index = 0; index < list.length; index++) list[index] = asWait(list[index]);
  } catch (error) {
    return Promise.reject(error);
  }
  if (check) list = list.map((value) => (interestIn(value) ? value : check(value)));
  const result = list.some(interestIn) ? withWaits(kind, list) : natives[kind].call(Promise, list);
  if (kind === "race" || kind === "any") noticeRace(result);
  return kind === "allSettled" ? noticeFailures(result) : result;
}

function noticeRace(result: Promise<unknown>): void {
  const code = workflowCode();
  const decided = (): void => code!.cleanup.raceDecided();
  if (code?.stopping.delivered) observe(result, decided, decided);
}

/** What a workflow does once `allSettled` has shown it a failure may be to undo the rest. */
function noticeFailures(result: Promise<unknown>): Promise<unknown> {
  const code = workflowCode();
  const look = (outcomes: unknown): void => {
    const list = outcomes as PromiseSettledResult<unknown>[];
    const fulfilled = list.filter(({ status }) => status === "fulfilled").length;
    if (fulfilled < list.length) code!.cleanup.failed(Math.max(1, fulfilled));
  };
  if (code) observe(result, look, () => {});
  return result;
}

function withWaits(kind: Combinator, list: unknown[]): Promise<unknown> {
  // The native combinators take any constructor, and pass each value through its `resolve`.
  const followings: Following[] = [];
  function Capability(executor: Executor): Promise<unknown> {
    return new WaitPromise(executor);
  }
  Capability.resolve = (value: unknown): unknown => {
    const interest = interestIn(value);
    if (!interest) return Promise.resolve(value);
    followings.push(interest.follow());
    return { then: observe.bind(undefined, value as Promise<unknown>) };
  };
  const result: WaitPromise<unknown> = natives[kind].call(Capability, list);
  const follow = (following: boolean): void => followings.forEach((set) => set(following));
  const decided = (): void => {
    follow(false);
    followings.length = 0;
  };
  result.interest = new Interest(follow);
  observe(result, decided, decided);
  return result;
}

function standIn(kind: Combinator): Native {
  return function (values) {
    const durable = this === Promise && workflowCode() !== undefined;
    return durable ? combine(kind, values) : natives[kind].call(this, values);
  };
}

const standIns = {
  race: standIn("race"),
  any: standIn("any"),
  allSettled(this: unknown, values: Iterable<unknown>): Promise<unknown> {
    const result = natives.allSettled.call(this, values);
    return this === Promise ? noticeFailures(result) : result;
  },
};

/**
 * The compiler does not see a race in a helper function or a library, where a losing `receive` would go on to swallow
 * a message. So while turns are being taken, and only then, `Promise` has the durable forms. Returns what undoes it.
 */
export function lendRaces(): () => void {
  const { race, any, allSettled } = Promise;
  Reflect.set(Promise, "allSettled", standIns.allSettled);
  Reflect.set(Promise, "race", standIns.race);
  Reflect.set(Promise, "any", standIns.any);
  return () => {
    Reflect.set(Promise, "race", race);
    Reflect.set(Promise, "any", any);
    Reflect.set(Promise, "allSettled", allSettled);
  };
}
