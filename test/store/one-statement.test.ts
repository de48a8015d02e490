// On Postgres, messages, events and streams have functions of their own. They must store what the transactions store.
import { getEvent, readStream, receive, send, setEvent, start, writeStream } from "perdure";
import { expect, onTestFinished, test, vi } from "vitest";
import { PostgresConnection } from "../../runtime/store/postgres/connection.js";
import type { RunWrite, WaitTarget } from "../../runtime/store/records.js";
import { gated, gates } from "../support/step-gates.js";
import { onBothStores } from "../support/stores.js";
import { bareWorker, newRun } from "./bare-worker.js";

/** The texts that are sent to Postgres from now on. */
function statements() {
  const spy = vi.spyOn(PostgresConnection.prototype, "run");
  onTestFinished(() => spy.mockRestore());
  return (pattern: RegExp) => spy.mock.calls.filter(([text]) => pattern.test(text)).length;
}

onBothStores(
  "side writes and sends",
  (store) => {
    test.each(store.kind === "postgres" ? ["one statement", "a transaction"] : ["a transaction"])(
      "through %s",
      async (path) => {
        const worker = await bareWorker(store, "worker");
        if (path === "a transaction") Object.assign(worker.store.database, { shortcuts: undefined });
        const write = (id: string, more: Partial<RunWrite>) => ({ id, seed: id, epoch: 1, entries: [], ...more });
        const targets: Record<string, WaitTarget> = {
          "for event": { kind: "event", runId: "run", key: "e" },
          "for stream": { kind: "stream", runId: "run", key: "s", from: 0 },
          "for answer": { kind: "answer", runId: "run", key: "k" },
          "for message": { kind: "message", runId: "for message", key: "t" },
          "for other topic": { kind: "message", runId: "for other topic", key: "other" },
          "for lost": { kind: "event", runId: "lost", key: "e" },
        };
        for (const id of ["run", "lost", ...Object.keys(targets)]) await worker.create(newRun(id));
        for (const [id, target] of Object.entries(targets))
          await worker.write(
            write(id, { departure: { kind: "suspend", dueAt: null, targets: [target], cancelSeen: false } }),
          );

        const count = statements();
        const post = (runId: string, payload = "1") =>
          worker.store.messages.send([{ runId, topic: "t", key: "k", payload, toForks: false }], undefined, "worker");
        for (const id of ["run", "lost", "for other topic"])
          expect(await post(id)).toEqual({ kind: "sent", woke: false });
        expect([await post("run", "2"), await post("for message")]).toMatchObject([{ woke: false }, { woke: true }]);
        const sides = (num: number, version: number, value: string): Partial<RunWrite> => ({
          notes: [{ kind: "event", key: "e", value, version }],
          chunks: [{ key: "s", position: 0, payload: value, operation: "a#1", attempt: 3, epoch: 1 }],
          taken: [{ num, seq: 4 }],
          answers: [{ key: "k", seq: 5, outcome: { ok: true, payload: value } }],
        });
        const lost = { ...write("lost", sides(2, 6, "0")), epoch: 0 };
        const result = await worker.commit([], [lost, write("run", sides(1, 6, '"é\\u0000"'))]);
        expect([result.woke, [...result.lost]]).toEqual([true, [lost]]);
        // An earlier try lands late.
        expect((await worker.commit([], [write("run", sides(1, 5, "7"))])).woke).toBe(false);
        if (store.kind === "postgres") expect(count(/^begin/) === 0).toBe(path === "one statement");
        expect(await post("nobody")).toEqual({ kind: "missing", runId: "nobody" });

        const [payload, written_at] = ['"é\\u0000"', expect.any(Number)];
        expect(await store.query("select * from perdure.notes")).toEqual([
          { run_id: "run", kind: "event", key: "e", epoch: 1, version: 6, written_at, value: payload },
        ]);
        expect(await store.query("select * from perdure.chunks")).toEqual([
          { run_id: "run", key: "s", position: 0, operation: "a#1", attempt: 3, epoch: 1, written_at, payload },
        ]);
        const message = { num: expect.any(Number), topic: "t", key: "k", sent_at: written_at, payload: "1" };
        const answer = expect.stringContaining(JSON.stringify(payload));
        expect(await store.query("select * from perdure.messages where num < 3 order by num")).toEqual([
          { ...message, run_id: "run", taken_by: 4, answered_by: 5, answer },
          { ...message, run_id: "lost", taken_by: null, answered_by: null, answer: null },
        ]);
        const woken = await store.query<{ id: string }>(
          "select id from perdure.runs where status = 'queued' order by id",
        );
        expect(woken.map(({ id }) => id)).toEqual(["for answer", "for event", "for message", "for stream"]);
      },
    );
  },
  false,
);

async function speak() {
  "use step";
  await gates.pass("speak");
  for (let token = 0; token < 50; token++) await writeStream("tokens", token);
}

async function chat() {
  "use workflow";
  await speak();
  for (let round = 0; round < 20; round++) await setEvent(`echo ${round}`, await receive());
  await gated("end");
}

async function versioned(version: number) {
  "use workflow";
  try {
    await gated(`version ${version}`);
  } finally {
    await setEvent("version", version);
    await writeStream("versions", version);
  }
}

onBothStores("a caller in the run's own process", (store) => {
  test("gets chunks and events as they are committed", async () => {
    const { id } = await start(chat, []);
    const count = statements();
    const tokens = readStream(id, "tokens");
    const first = tokens.next();
    gates.open("speak");
    expect((await first).value).toBe(0);
    for (let token = 1; token < 50; token++) expect((await tokens.next()).value).toBe(token);
    for (let round = 0; round < 20; round++)
      expect((await Promise.all([getEvent(id, `echo ${round}`), send(id, round)]))[0]).toBe(round);
    if (store.kind === "postgres") expect([count(/from perdure.chunks/), count(/send_one_2/)]).toEqual([0, 20]);
    gates.open("end");
    expect(await tokens.next()).toEqual({ done: true, value: undefined });
  });

  test("gets none of a run that is being replaced", async () => {
    await start(versioned, [1], { id: "run" });
    await gates.reached("version 1");
    await start(versioned, [2], { id: "run", onConflict: "replace" });
    const heard = Promise.all([getEvent("run", "version"), readStream("run", "versions").next()]);
    gates.open("version 1", "version 2");
    expect(await heard).toEqual([2, { done: false, value: 2 }]);
  });
});
