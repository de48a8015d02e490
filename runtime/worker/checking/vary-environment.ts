// What a workflow may read of its process, and another worker may answer otherwise. Each of these changes the whole
// process while it lasts, so they are for a check, which has the process to itself.
import { CallStack } from "../../engine/detection/call-stack.js";
import { currentExecution } from "../../engine/current-context.js";

/** The zones at both ends of the day. A worker's own lies between them. */
export const FAR_ZONES = ["Etc/GMT-14", "Etc/GMT+12"];

export async function inZone<T>(zone: string, work: () => Promise<T>): Promise<T> {
  const { env } = process;
  const { TZ } = env;
  env.TZ = zone;
  try {
    return await work();
  } finally {
    if (TZ === undefined) delete env.TZ;
    else env.TZ = TZ;
  }
}

/** Gives workflow code another value for each variable that the program itself reads, and notes those by run. */
export async function withOtherVariables<T>(read: Map<string, Set<string>>, work: () => Promise<T>): Promise<T> {
  const { env } = process;
  process.env = new Proxy(env, {
    get(_, name) {
      const value = Reflect.get(env, name) as string | undefined;
      const run = typeof name === "string" && !(name in Object.prototype) ? currentExecution()?.run : undefined;
      const stack = run && new CallStack();
      if (!run || stack!.library !== undefined || !stack!.location || stack!.isByNode) return value;
      read.set(
        run.id,
        (read.get(run.id) ?? new Set<string>()).add(`process.env.${String(name)} (at ${stack!.location})`),
      );
      return value && Number.isFinite(Number(value)) ? String(Number(value) + 1) : `${value ?? ""}1`;
    },
    set: (_, name, value) => Reflect.set(env, name, value),
  });
  try {
    return await work();
  } finally {
    process.env = env;
  }
}
