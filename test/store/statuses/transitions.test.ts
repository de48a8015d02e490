// Does each thing that can change a status to runs of every status. A trigger records what really happens to them.
import { expect, test } from "vitest";
import type { Departure, NewRun, RunWrite } from "../../../runtime/store/records.js";
import { FINAL, STATUSES, type Transition, TRANSITIONS } from "../../../runtime/store/runs/statuses.js";
import { onBothStores, type TestStore } from "../../support/stores.js";
import { follow } from "../../../runtime/store/limits/followers.js";
import { raw } from "../../../runtime/store/sql.js";
import { bareWorker, entry, newRun } from "../bare-worker.js";

const LATER = Date.now() + 1e9;

/** Each statement that sets the status is recorded, even if it sets the same one again. */
const RECORDERS = {
  postgres: [
    `create function perdure.record_move() returns trigger language plpgsql as $$ begin
      insert into perdure.moves values (coalesce(old.status, 'nothing') || ' > ' || new.status); return null; end $$`,
    "create trigger moved after insert or update of status on perdure.runs for each row execute function perdure.record_move()",
  ],
  sqlite: [
    "create trigger made after insert on perdure.runs begin insert into perdure.moves values ('nothing > ' || new.status); end",
    `create trigger moved after update of status on perdure.runs
      begin insert into perdure.moves values (old.status || ' > ' || new.status); end`,
  ],
};

const finish = (status: (typeof FINAL)[number]): Departure => ({ kind: "finish", status, payload: "0" });
const STALL: Departure = { kind: "stall", payload: "0", reason: "caught", stallMark: "other code" };
const CANCEL = { payload: "0", force: false };

function suspend(runId: string, cancelSeen = false): Departure {
  const targets = [
    { kind: "message" as const, runId, key: "topic" },
    { kind: "end" as const, runId: "awaited", key: "" },
  ];
  return { kind: "suspend", dueAt: LATER, targets, cancelSeen };
}

/** As the worker that created the run writes it, whether it still has the run or not. */
const leaving = (id: string, departure: Departure): RunWrite => ({ id, seed: id, epoch: 1, entries: [], departure });

/** How to bring a run into each state: it is created, perhaps asked to stop, and perhaps let go of. */
const STATES: Record<string, { create?: Partial<NewRun>; asked?: boolean; departure?: Departure }> = {
  delayed: { create: { status: "delayed", dueAt: LATER } },
  queued: { create: { status: "queued" } },
  "queued again": { departure: { kind: "hand-back", interrupted: false } },
  running: {},
  "running, asked to stop": { asked: true },
  suspended: { departure: suspend("suspended") },
  "suspended, asked to stop": { asked: true, departure: suspend("suspended, asked to stop", true) },
  interrupted: { departure: { kind: "hand-back", interrupted: true } },
  stalled: { departure: STALL },
  completed: { departure: finish("completed") },
  failed: { departure: finish("failed") },
  cancelled: { departure: finish("cancelled") },
  "cancelled while delayed": { create: { status: "delayed", dueAt: LATER }, asked: true },
};
const IDS = Object.keys(STATES);
/** Those that the worker has, or once had. */
const BEGUN = IDS.filter((id) => !STATES[id].create);

type Worker = Awaited<ReturnType<typeof bareWorker>>;

async function makeRuns(store: TestStore, worker: Worker) {
  for (const table of ["runs", "entries", "notes", "messages", "waits", "history"]) {
    await store.query(`delete from perdure.${table}`);
  }
  await worker.commit([newRun("awaited"), ...IDS.map((id) => ({ ...newRun(id), ...STATES[id].create }))], []);
  await worker.store.cancellations.cancel(
    IDS.filter((id) => STATES[id].asked),
    CANCEL,
  );
  await worker.commit(
    [],
    IDS.flatMap((id) => (STATES[id].departure ? [leaving(id, STATES[id].departure)] : [])),
  );
  await store.query("delete from perdure.moves");
}

const allLeave = (departure: (id: string) => Departure) => (worker: Worker) =>
  worker.commit(
    [],
    BEGUN.map((id) => leaving(id, departure(id))),
  );

/** On Postgres a write that is alone and has one entry goes through `finish_one_2`. */
const eachFinishes = (status: (typeof FINAL)[number]) => async (worker: Worker) => {
  for (const id of BEGUN) await worker.write({ ...leaving(id, finish(status)), entries: [entry(0, "a#1")] });
};

const fresh = (["delayed", "queued", "running"] as const).map((status) => ({ ...newRun(`new ${status}`), status }));

/** The transitions, and actions that between them must take all of those and no other. Each action gets new runs. */
const CASES: [Transition[], string, ...((worker: Worker) => Promise<unknown>)[]][] = [
  [["start"], "creating runs together", (worker) => worker.commit(fresh, [])],
  [["start"], "creating runs alone", (worker) => Promise.all(fresh.map(worker.create))],
  [["due"], "time passing", ({ store }) => store.claims.promote(LATER)],
  [
    ["wake"],
    "a message",
    ({ store }) =>
      store.messages.send(IDS.map((runId) => ({ runId, topic: "topic", key: "k", payload: "0", toForks: false }))),
  ],
  [["claim"], "a claim", (worker) => worker.claim()],
  [["suspend"], "suspending", allLeave(suspend)],
  [
    ["hand-back"],
    "a shutdown",
    ...[true, false].map((interrupted) => allLeave(() => ({ kind: "hand-back", interrupted }))),
  ],
  [["stall"], "stalling", allLeave(() => STALL)],
  [["continue"], "continuing as new", allLeave(() => ({ kind: "continue", input: "[]", seed: "next" }))],
  [["finish"], "finishing alone", ...FINAL.map(eachFinishes)],
  [
    ["finish", "wake"],
    "finishing together",
    ...FINAL.map((status) => allLeave(() => finish(status))),
    (worker) => worker.write(leaving("awaited", finish("completed"))),
  ],
  [["cancel", "wake"], "cancelling", ({ store }) => store.cancellations.cancel(IDS, CANCEL)],
  [["force-cancel"], "cancelling by force", ({ store }) => store.cancellations.cancel(IDS, { ...CANCEL, force: true })],
  [
    ["deadlock", "wake"],
    "breaking a deadlock",
    async ({ store }) => {
      const statements = [
        "update perdure.runs set queue = 'keys', due_at = null where id in ('suspended', 'queued')",
        "insert into perdure.exclusive_slots select id, num, queue, '' from perdure.runs where id = 'suspended'",
        "update perdure.waits set target = 'queued', kind = 'end' where run_id = 'suspended'",
      ];
      for (const statement of statements) await store.database.query(raw(statement));
      await store.deadlocks.breakOne(() => "0");
    },
  ],
  [
    ["set-delay"],
    "setting a delay",
    ...[0, LATER].map((dueAt) => async ({ store }: Worker) => {
      for (const id of IDS) await store.resumptions.setDelay(id, "key", dueAt);
    }),
  ],
  [
    ["resume", "resume-delayed", "resume-interrupted"],
    "resuming",
    async ({ store }) => {
      for (const id of IDS) await store.resumptions.resume([id], "key", { queue: "queue" });
    },
  ],
  [
    ["follow"],
    "following a resumed parent",
    async ({ store }) => {
      for (const id of IDS) await follow(store.database, id, "awaited");
    },
  ],
  [
    ["fork"],
    "forking",
    async ({ store }) => {
      for (const origin of IDS) await store.forks.fork({ origin, id: `fork of ${origin}`, key: "key", from: 0 });
    },
  ],
  [
    ["import"],
    "importing",
    async ({ store }) => {
      const trees = await Promise.all(IDS.map((id) => store.snapshots.export(id)));
      const runs = trees.map((tree) => ({ ...tree!.runs[0], id: `copy of ${tree!.runs[0].id}` }));
      await store.snapshots.import({ runs, queues: [] }, "key");
    },
  ],
  // Last, since the worker is of no use afterwards.
  [["lose-worker"], "removing a worker", ({ store }) => store.workers.remove("worker", { reason: "", charged: false })],
];

function movesOf(name: Transition): string[] {
  const { from, to } = TRANSITIONS[name];
  return (from.length > 0 ? from : ["nothing"]).flatMap((before) => to.map((after) => `${before} > ${after}`));
}

const distinct = (list: string[]) => [...new Set(list)].sort();

test("every transition in the table has a case", () => {
  expect(distinct(CASES.flatMap(([names]) => names))).toEqual(Object.keys(TRANSITIONS).sort());
});

onBothStores(
  "statuses",
  (store) => {
    test("the store takes each transition of the table, and no other", async () => {
      const worker = await bareWorker(store, "worker");
      const limits = { concurrency: null, workerConcurrency: null, partitionConcurrency: null };
      const rates = { rateLimit: null, ratePeriod: null, partitionRateLimit: null, partitionRatePeriod: null };
      await worker.store.queues.define("queue", { ...limits, ...rates, exclusive: false });
      await worker.store.queues.define("keys", { ...limits, ...rates, concurrency: 1, exclusive: true });
      await store.query("create table perdure.moves (move text)");
      for (const statement of RECORDERS[store.kind]) await store.query(statement);
      const column = async (select: string) => (await store.query<{ value: string }>(select)).map((row) => row.value);

      await makeRuns(store, worker);
      expect(distinct(await column("select status as value from perdure.runs"))).toEqual([...STATUSES].sort());

      for (const [names, what, ...actions] of CASES) {
        const moves: string[] = [];
        for (const action of actions) {
          await makeRuns(store, worker);
          await action(worker);
          moves.push(...(await column("select move as value from perdure.moves")));
        }
        expect.soft(distinct(moves), what).toEqual(distinct(names.flatMap(movesOf)));
      }
    });
  },
  false,
);
