// What a program can read of the machine that it runs on. Import this before a worker begins.

/** The environments of the first worker, and of those that follow a kill. */
export const ENVIRONMENTS = [
  { LAW_FEE: "100", TZ: "UTC" },
  { LAW_FEE: "130", TZ: "America/Los_Angeles" },
] as const;

export function useEnvironment(index: 0 | 1) {
  if (process.env.LAW_FEE !== ENVIRONMENTS[index].LAW_FEE) Object.assign(process.env, ENVIRONMENTS[index]);
}

const realNow = Date.now;
let read = realNow;

/** The test kit's clock is not the machine's. Unless the two move together, a helper's `Date` is wrong by our doing. */
export function setMachineClock(clock: (() => number) | undefined) {
  read = clock ?? realNow;
}

Date.now = () => read();
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [read()], newTarget),
});
