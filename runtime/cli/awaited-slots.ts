import { queues } from "../api/queues.js";
import type { RunInfo } from "../api/runs/info-types.js";
import { inspect } from "../api/runs/previews-for-tools.js";

/** The queues on which a run or its steps wait, each with what holds it up. Undefined if there is none. */
export async function awaitedSlots({ id, status, queue, waiting, entries }: RunInfo): Promise<string | undefined> {
  const pending = waiting ? await inspect.steps(id, { from: entries }, 0) : [];
  const names = [status === "queued" ? queue : undefined, ...pending.map((step) => step.waitsOnQueue)];
  const parts: string[] = [];
  for (const name of new Set(names.filter((one) => one !== undefined))) {
    const { paused, exclusive } = (await queues.get(name)) ?? {};
    const holders = exclusive ? await inspect.holdersAhead(id) : [];
    const why = paused ? " (paused)" : holders.length > 0 ? ` (kept by ${holders.join(", ")})` : "";
    parts.push(name + why);
  }
  return parts.join(", ") || undefined;
}
