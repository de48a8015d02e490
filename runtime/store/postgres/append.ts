import { NEW_PIN } from "../dispatch/version-pins.js";
import { type Batch, type Entry, type FinalStatus, lengthBefore } from "../records.js";
import { numberArray, textArray } from "./binary-arrays.js";
import { callText } from "./append-one.js";

export const APPEND_CALL = callText("append_2", 31);

/** `place` is that of the write in its batch. */
interface Part {
  place: number;
  id: string;
}

/** A batch as the arguments of `perdure.append_2`. */
export function appendArguments(
  { worker, now, repeated, creates, writes }: Batch,
  others: readonly string[],
): unknown[] {
  const entries: (Part & { entry: Entry })[] = [];
  const replaced: (Part & { calls: string; version: number })[] = [];
  const finishes: (Part & { status: FinalStatus; payload: string })[] = [];
  writes.forEach(({ id, entries: added, calls, version = 0, departure }, place) => {
    for (const entry of added) entries.push({ place, id, entry });
    if (calls !== undefined) replaced.push({ place, id, calls, version });
    if (departure?.kind === "finish")
      finishes.push({ place, id, status: departure.status, payload: departure.payload });
  });
  return [
    worker,
    now,
    repeated ?? false,
    creates.length,
    creates.length === 0 ? null : JSON.stringify(creates),
    NEW_PIN,
    textArray([...writes.map((write) => write.id), ...others], (id) => id),
    numberArray(writes, "bigint", (write) => write.epoch),
    textArray(writes, (write) => write.seed),
    numberArray(writes, "integer", lengthBefore),
    numberArray(entries, "integer", ({ place }) => place),
    textArray(entries, ({ id }) => id),
    numberArray(entries, "integer", ({ entry }) => entry.seq),
    textArray(entries, ({ entry }) => entry.operation),
    textArray(entries, ({ entry }) => entry.kind),
    numberArray(entries, "boolean", ({ entry }) => Number(entry.ok)),
    numberArray(entries, "integer", ({ entry }) => entry.attempts),
    numberArray(entries, "bigint", ({ entry }) => entry.startedAt),
    numberArray(entries, "bigint", ({ entry }) => entry.endedAt),
    textArray(entries, ({ entry }) => entry.location),
    numberArray(entries, "bigint", ({ entry }) => entry.digest),
    textArray(entries, ({ entry }) => entry.payload),
    textArray(entries, ({ entry }) => entry.calls ?? null),
    numberArray(replaced, "integer", ({ place }) => place),
    textArray(replaced, ({ id }) => id),
    textArray(replaced, ({ calls }) => calls),
    numberArray(replaced, "integer", ({ version }) => version),
    numberArray(finishes, "integer", ({ place }) => place),
    textArray(finishes, ({ id }) => id),
    textArray(finishes, ({ status }) => status),
    textArray(finishes, ({ payload }) => payload),
  ];
}
