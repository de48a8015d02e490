// A batch of one creation or one write has functions of its own, which are quicker than `perdure.append_2`.
import { NEW_PIN } from "../dispatch/version-pins.js";
import { type Batch, lengthBefore, type NewRun, type RunWrite } from "../records.js";

export interface Call {
  text: string;
  values: unknown[];
}

export function callText(name: string, parameters: number): string {
  return `select perdure.${name}(${Array.from({ length: parameters }, (_, index) => `$${index + 1}`).join(", ")}) as result`;
}

const CREATE_ONE = callText("create_one_2", 14);
const SET_CALLS = callText("set_calls_2", 7);
const APPEND_ONE = callText("append_one_2", 17);
const FINISH_ONE = callText("finish_one_2", 20);

/** The call that can do all of the batch, if there is one. */
export function shortcutFor({ repeated, worker, now, creates, writes }: Batch): Call | undefined {
  if (repeated || creates.length + writes.length !== 1) return undefined;
  return creates[0] ? creation(creates[0], worker) : writing(writes[0]!, worker, now);
}

/** Whether `create_one_2` takes each field. A new field does not compile until it is here, so it can't be dropped. */
export const TAKEN_BY_CREATE_ONE: Record<Exclude<keyof NewRun, "status">, boolean> = {
  // In the order of the function's arguments.
  id: true,
  workflow: true,
  instance: true,
  seed: true,
  createdAt: true,
  timeout: true,
  appVersion: true,
  fingerprint: true,
  trace: true,
  input: true,
  calls: true,
  callKey: true,
  // A run with any of these goes through `append_2`.
  parent: false,
  queue: false,
  partition: false,
  priority: false,
  dedupe: false,
  debounce: false,
  maxWait: false,
  dueAt: false,
  unchecked: false,
  shielded: false,
  detached: false,
  askedBy: false,
};
const FIELDS = Object.keys(TAKEN_BY_CREATE_ONE) as (keyof typeof TAKEN_BY_CREATE_ONE)[];
const TAKEN = FIELDS.filter((field) => TAKEN_BY_CREATE_ONE[field]);
const NOT_TAKEN = FIELDS.filter((field) => !TAKEN_BY_CREATE_ONE[field]);

function creation(run: NewRun, worker: string | null): Call | undefined {
  if (run.status !== "running" || NOT_TAKEN.some((field) => run[field] !== undefined)) return undefined;
  return { text: CREATE_ONE, values: [worker, ...TAKEN.map((field) => run[field]), NEW_PIN] };
}

function writing(write: RunWrite, worker: string | null, now: number): Call | undefined {
  const { id, epoch, seed, version = 0, entries, calls, departure } = write;
  const values: unknown[] = [id, epoch, seed, calls, worker, version, lengthBefore(write)];
  if (entries.length === 0 && calls !== undefined && !departure) return { text: SET_CALLS, values };
  const [entry] = entries;
  if (entries.length !== 1 || entry!.seq !== lengthBefore(write)) return undefined;
  const { operation, kind, ok, attempts, startedAt, endedAt, location, digest, payload } = entry!;
  values.push(operation, kind, ok, attempts, startedAt, endedAt, location, digest, payload, entry!.calls);
  if (!departure) return { text: APPEND_ONE, values };
  if (departure.kind !== "finish") return undefined;
  return { text: FINISH_ONE, values: [...values, departure.status, departure.payload, now] };
}
