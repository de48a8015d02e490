// What the store keeps for the engine besides outcomes: calls, rules, warnings and objections.
import { expect, test, vi } from "vitest";
import { readSnapshot, toSnapshot } from "../../runtime/api/snapshots/snapshot-format.js";
import { type Departure, type Note, RULES, type RunWrite } from "../../runtime/store/records.js";
import { sql } from "../../runtime/store/sql.js";
import { readRuns } from "../../runtime/store/runs/read-for-replay-check.js";
import { onBothStores } from "../support/stores.js";
import { bareWorker, entry, newRun } from "./bare-worker.js";

const FINISH: Departure = { kind: "finish", status: "completed", payload: "0" };
const HAND_BACK: Departure = { kind: "hand-back", interrupted: false };
const STALL: Departure = { kind: "stall", payload: "0", reason: "caught", stallMark: "worker" };
const CONTINUE: Departure = { kind: "continue", input: "[]", seed: "run" };

const to = (id: string, more: Partial<RunWrite>): RunWrite => ({ id, seed: id, epoch: 1, entries: [], ...more });
const asking = (seq: number, calls: string | null) => ({ ...entry(seq, `a#${seq + 1}`), calls });
const note = (kind: Note["kind"], key: string): Note => ({ kind, key, value: "why", version: 1 });
const named = (notes: Note[]) => notes.map(({ kind, key }) => `${kind}: ${key}`).sort();

onBothStores(
  "what the engine stores",
  (store) => {
    async function open(appVersion?: string) {
      const worker = await bareWorker(store, appVersion ?? "worker", appVersion);
      const read = async (id: string) => (await readRuns(worker.store, [id]))[0];
      const calls = async (id: string) => [
        (await read(id)).calls,
        ...(await worker.store.journals.read(id, 0)).map((one) => one.calls),
      ];
      const history = async (id: string, kind: string) =>
        (await worker.store.runDetails.history(id)).filter((event) => event.kind === kind).map((event) => event.detail);
      return { ...worker, read, calls, history };
    }

    test.each(["alone", "together"])("calls written %s take no transaction, and are fenced", async (how) => {
      const worker = await open();
      const cases: [Partial<RunWrite>, unknown[]][] = [
        [{ calls: "" }, [""]],
        [{ calls: "stale", epoch: 0 }, ["first"]],
        [{ calls: "stale", epoch: 0, entries: [asking(0, "é'")] }, ["first"]],
        [{ entries: [asking(0, "é'")] }, ["first", "é'"]],
        [{ entries: [entry(0, "a#1")], calls: "new" }, ["new", null]],
        [{ entries: [asking(0, null), asking(1, "b")], calls: "new" }, ["new", null, "b"]],
        [{ entries: [asking(0, "a")], departure: FINISH }, ["first", "a"]],
        [{ entries: [asking(0, "a")], calls: "new", departure: FINISH }, ["new", "a"]],
        [{ calls: "new", departure: FINISH }, ["new"]],
      ];
      const creates = cases.map((_, index) => ({ ...newRun(`${index}`), calls: "first" }));
      const writes = cases.map(([write], index) => to(`${index}`, write));
      const transaction = vi.spyOn(worker.store.database, "transaction");
      if (how === "together")
        for (const batch of [[creates, []] as const, [[], writes] as const])
          await worker.commit([...batch[0]], [...batch[1]]);
      else
        for (const [index, run] of creates.entries()) await worker.create(run).then(() => worker.write(writes[index]));
      if (store.kind === "postgres") expect(transaction).not.toHaveBeenCalled();
      for (const [index, [, expected]] of cases.entries()) expect(await worker.calls(`${index}`)).toEqual(expected);
    });

    test("a claim gives calls, rules and notes, and continuing as new clears them and takes the current rules", async () => {
      const worker = await open("v1");
      await worker.create({ ...newRun("run"), calls: "first" });
      await store.query("update perdure.runs set pinned_version = 'v1'");
      const notes = [note("key", "k"), note("objection", "o"), note("accepted", "a"), note("event", "e")];
      await worker.write(to("run", { notes, departure: HAND_BACK }));
      const [old] = await worker.claim();
      expect(old).toMatchObject({ calls: "first", rules: 1, cancelledAt: null });
      expect(named(old.notes)).toEqual(["accepted: a", "key: k", "objection: o"]);
      await worker.write(to("run", { epoch: old.epoch, calls: "last", departure: CONTINUE }));
      expect(await (await open("v2")).claim()).toEqual([]);
      expect(await worker.claim()).toMatchObject([{ calls: null, rules: RULES, notes: [] }]);
      expect(await worker.store.runList.get("run", 0)).toMatchObject({ pinnedVersion: "v1" });
    });

    test("a run of later rules is not claimed, and shows why", async () => {
      const worker = await open();
      for (const id of ["known", "later"]) await worker.create({ ...newRun(id), status: "queued" });
      const later = `perdure rules ${RULES + 1}`;
      await store.query(sql`update perdure.runs set pinned_version = ${later} where id = 'later'`);
      expect(await worker.claim()).toMatchObject([{ id: "known", rules: RULES }]);
      expect([(await worker.read("known")).pinnedVersion, (await worker.read("later")).pinnedVersion]).toEqual([
        null,
        later,
      ]);
      const snapshot = toSnapshot((await worker.store.snapshots.export("later"))!);
      expect(() => readSnapshot(snapshot)).toThrow(/began under rules 3.*Upgrade perdure/);
    });

    test.each([1, RULES])("forks and snapshots keep rules %i and the calls", async (rules) => {
      const worker = await open("v1");
      const { forks, snapshots, deletions } = worker.store;
      await worker.create({ ...newRun("run"), calls: "first" });
      if (rules === 1) await store.query("update perdure.runs set pinned_version = null");
      const warnings = [{ key: "w", detail: "once" }];
      const notes = [note("key", "k"), note("objection", "o"), note("accepted", "a")];
      await worker.write(to("run", { entries: [asking(0, "a"), asking(1, "b")], notes, warnings }));
      await forks.fork({ origin: "run", id: "none", key: "1", from: 0, appVersion: "v2" });
      await forks.fork({ origin: "run", id: "one", key: "2", from: 1, appVersion: "v1" });
      for (const id of ["run", "one"]) {
        const text = JSON.stringify(toSnapshot((await snapshots.export(id))!));
        await deletions.delete([id], { children: false, force: true });
        await snapshots.import(readSnapshot(text), id);
      }
      const forked = (value: string) => [{ kind: "forked", key: "length", value }];
      expect(await worker.read("none")).toMatchObject({ rules, pinnedVersion: "v2", calls: null, notes: forked("0") });
      expect(await worker.read("one")).toMatchObject({ rules, pinnedVersion: "v1", notes: forked("1") });
      expect([await worker.calls("run"), await worker.calls("one")]).toEqual([
        ["first", "a", "b"],
        ["first", "a"],
      ]);
      const claimed = await worker.claim();
      expect(claimed).toMatchObject([
        { id: "run", rules },
        { id: "one", rules },
      ]);
      expect(named(claimed[0].notes)).toEqual(named(notes));
      await worker.write(to("run", { epoch: claimed[0].epoch, warnings }));
      expect(await worker.history("run", "warning")).toEqual(["once"]);
    });

    test("a run has each warning once until it continues as new, whatever its text", async () => {
      const worker = await open();
      for (const id of ["run", "other"]) await worker.create(newRun(id));
      const [a, b] = [
        { key: "a\0", detail: "'\0\ud800" },
        { key: "b", detail: "second" },
      ];
      await worker.write(to("run", { warnings: [a, { ...a, detail: "again" }] }));
      await worker.commit([], [to("run", { warnings: [a, b] }), to("other", { warnings: [b] })]);
      await worker.write(to("other", { epoch: 0, warnings: [a] }));
      expect(await worker.history("run", "warning")).toEqual(["'\ufffd\ufffd", "second"]);
      expect(await worker.history("other", "warning")).toEqual(["second"]);
      await worker.write(to("run", { departure: CONTINUE }));
      await worker.write(to("run", { epoch: (await worker.claim())[0].epoch, warnings: [b] }));
      expect(await worker.history("run", "warning")).toEqual(["second"]);
    });

    test("a run learns when it was last asked to stop, and which of its children are stopping", async () => {
      const worker = await open();
      const { cancellations, resumptions } = worker.store;
      const cancel = (id: string) => cancellations.cancel([id], { payload: "0", force: false });
      await worker.create(newRun("run"));
      const children = { earlier: {}, now: {}, unbegun: { status: "queued" as const }, shielded: { shielded: true } };
      for (const [id, more] of Object.entries(children)) await worker.create({ ...newRun(id), parent: "run", ...more });
      await cancel("earlier");
      expect(await cancellations.cancelChildren(to("run", { epoch: 0 }), "0")).toEqual([]);
      expect(await cancellations.cancelChildren(to("run", {}), "0")).toEqual(["earlier", "now"]);

      await worker.write(to("now", { departure: HAND_BACK }));
      await store.query("update perdure.history set at = 5");
      expect(await worker.read("now")).toMatchObject({ cancelledAt: 5 });
      await resumptions.resume(["now"], "key", {});
      expect(await worker.read("now")).toMatchObject({ cancelledAt: null });
      await cancel("now");
      await store.query("update perdure.history set at = 7 where at > 5");
      expect(await worker.claim()).toMatchObject([{ id: "now", cancelledAt: 7 }]);
    });

    test("only a run that is still stalled is offered again, with nothing in its history", async () => {
      const worker = await open();
      await worker.create(newRun("run"));
      await worker.write(to("run", { departure: STALL }));
      expect(await worker.claim()).toEqual([]);
      expect(await worker.store.claims.retryStalled("run")).toBe(true);
      expect(await worker.claim()).toHaveLength(1);
      expect(await worker.store.claims.retryStalled("run")).toBe(false);
      expect(await worker.store.runDetails.history("run")).toMatchObject([{ kind: "stalled" }]);
    });

    test("what a resume does with objections", async () => {
      const worker = await open();
      const failed: Departure = { kind: "finish", status: "failed", payload: "0" };
      const cancelled: Departure = { ...failed, status: "cancelled" };
      const cases: [Departure, boolean, string[], string | null][] = [
        [STALL, false, ["accepted: old", "objection: builder", "objection: old"], null],
        [STALL, true, ["accepted: build 7", "accepted: builder", "accepted: old"], "accepting what it stalled on"],
        [failed, true, ["accepted: old"], null],
        [cancelled, false, ["accepted: old"], null],
      ];
      const notes = [...["build 7", "builder", "old"].map((key) => note("objection", key)), note("accepted", "old")];
      for (const [index, [departure, accept, left, detail]] of cases.entries()) {
        const id = `${index}`;
        await worker.create(newRun(id));
        await worker.write(to(id, { notes, departure }));
        expect(await worker.store.resumptions.resume([id], id, { accept })).toEqual({ done: [id] });
        expect([named((await worker.read(id)).notes), await worker.history(id, "resumed")]).toEqual([left, [detail]]);
      }
    });
  },
  false,
);
