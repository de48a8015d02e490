// Each route is named after the call of the API that it makes, and takes that call's arguments by name. The API
// checks them, so the types here say only what it accepts.
import { inspect } from "../api/runs/previews-for-tools.js";
import { withRuntime } from "../api/launch.js";
import { send } from "../api/messaging/messages.js";
import { resumeHook } from "../api/messaging/resume-hook.js";
import { queues } from "../api/queues.js";
import type { JournalRange, RunFilter } from "../api/runs/info-types.js";
import { runs } from "../api/runs/runs.js";
import { schedules } from "../api/schedules.js";
import { checkInteger, invalid } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { unknownRun } from "../process/message-sender.js";

export type Method = "GET" | "POST";

export interface Route<Answer = object> {
  fields: readonly string[];
  answer(fields: never): Promise<Answer>;
}

export interface WorkerInfo {
  id: string;
  name: string;
  appVersion: string;
  startedAt: Date;
  renewedAt: Date;
  lease: number;
  silent: boolean;
}

const FILTER = ["workflow", "queue", "appVersion", "parent", "forkedFrom", "idPrefix", "since", "until"] as const;
/** The page asks for a larger value only when the user does. */
const RUN_BYTES = 64 * 1024;

type Sized = { maxBytes?: number };

export const reads = {
  "runs.list": route(
    [...FILTER, "status", "order", "limit", "cursor", "maxBytes"],
    async ({ maxBytes, ...filter }: RunFilter & Sized) => ({ runs: await inspect.list(filter, checkSize(maxBytes)) }),
  ),
  "runs.count": route(FILTER, async (filter: RunFilter) => ({ counts: await inspect.counts(filter) })),
  "runs.get": route(["id", "maxBytes"], async ({ id, maxBytes }: { id: string } & Sized) => {
    const run = await inspect.get(id, checkSize(maxBytes) ?? RUN_BYTES);
    if (!run) throw unknownRun(id);
    return { run };
  }),
  "runs.steps": route(
    ["id", "from", "limit", "maxBytes"],
    async ({ id, from, limit = 100, maxBytes }: { id: string } & JournalRange & Sized) => {
      if (limit > 1000) throw invalid("limit", "at most 1000 (read on with `from`)", limit);
      return { steps: await inspect.steps(id, { from, limit }, checkSize(maxBytes)) };
    },
  ),
  "runs.history": route(["id"], async ({ id }: { id: string }) => ({ events: await inspect.history(id) })),
  "runs.inbox": route(["id"], ({ id }: { id: string }) => inspect.inbox(id)),
  "queues.list": route([], async () => ({ queues: await queues.list() })),
  "schedules.list": route([], async () => ({ schedules: await inspect.schedules() })),
  "workers.list": route([], async () => ({ workers: await listWorkers() })),
  "workflows.list": route([], async () => ({ workflows: (await inspect.workflows()).map(({ name }) => ({ name })) })),
};

export const writes = {
  "runs.cancel": act(["ids", "force"], ({ ids, ...options }: { ids: string[] }) => runs.cancel(ids, options)),
  "runs.resume": route(["ids", "queue", "accept"], async ({ ids, ...options }: { ids: string[] }) => ({
    ids: await runs.resume(ids, options),
  })),
  "runs.delete": route(["ids", "children"], async ({ ids, ...options }: { ids: string[] }) => ({
    ids: await runs.delete(ids, options),
  })),
  "runs.fork": route(
    ["id", "from", "newId", "appVersion", "queue", "partition"],
    async ({ id, newId, ...options }: { id: string; newId?: string }) => ({
      id: (await runs.fork(id, { ...options, id: newId })).id,
    }),
  ),
  send: act(
    ["id", "message", "topic", "idempotencyKey", "toForks"],
    ({ id, message, ...options }: { id: string; message: unknown }) => send(id, checkMessage(message), options),
  ),
  resumeHook: act(
    ["token", "value", "idempotencyKey", "keepFor"],
    ({ token, value, ...options }: { token: string; value: unknown }) =>
      resumeHook(token, checkMessage(value, "value"), options),
  ),
  "queues.pause": act(["name"], ({ name }: { name: string }) => queues.pause(name)),
  "queues.resume": act(["name"], ({ name }: { name: string }) => queues.resume(name)),
  "schedules.pause": act(["name"], ({ name }: { name: string }) => schedules.pause(name)),
  "schedules.resume": act(["name"], ({ name }: { name: string }) => schedules.resume(name)),
  "schedules.trigger": route(["name"], async ({ name }: { name: string }) => ({
    id: (await schedules.trigger(name)).id,
  })),
};

export const routes = new Map<string, Route & { method: Method }>([
  ...Object.entries(reads).map(([name, read]) => [name, { ...read, method: "GET" }] as const),
  ...Object.entries(writes).map(([name, write]) => [name, { ...write, method: "POST" }] as const),
]);

function route<Answer>(fields: readonly string[], answer: (fields: never) => Promise<Answer>): Route<Answer> {
  return { fields, answer };
}

/** A route that has nothing to tell but that it worked. */
function act(fields: readonly string[], work: (fields: never) => Promise<unknown>): Route {
  return route(fields, (given) => work(given).then(() => ({})));
}

async function listWorkers(): Promise<WorkerInfo[]> {
  const dead = await withRuntime(({ store, retrier }) => retrier.attempt(() => store.workers.dead()));
  return (await inspect.workers()).map(({ id, name, appVersion, startedAt, renewedAt, lease }) => {
    const times = { startedAt: new Date(startedAt), renewedAt: new Date(renewedAt) };
    return { id, name, appVersion, ...times, lease, silent: dead.includes(id) };
  });
}

function checkSize(maxBytes: number | undefined): number | undefined {
  return maxBytes === undefined ? undefined : checkInteger(maxBytes, "maxBytes", 0);
}

/** No message would look like a timeout to its receiver, and a long number is probably an id that parsing has rounded. */
function checkMessage(message: unknown, field = "message"): unknown {
  if (message === undefined) throw invalid(field, "a JSON value", message);
  const parts = new Set<unknown>([message]);
  for (const part of parts) {
    if (typeof part === "object" && part !== null) for (const inner of Object.values(part)) parts.add(inner);
    if (typeof part !== "number" || Math.abs(part) <= Number.MAX_SAFE_INTEGER) continue;
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `The ${field} has a number near ${part}, which JavaScript can't hold exactly. Put it in double quotes, as a string.`,
    );
  }
  return message;
}
