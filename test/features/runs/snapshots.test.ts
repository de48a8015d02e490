import fc from "fast-check";
import {
  configure,
  currentStep,
  getEvent,
  getRun,
  PerdureError,
  queues,
  readStream,
  receive,
  runs,
  send,
  setEvent,
  type Snapshot,
  start,
  transaction,
  uuid,
  writeStream,
} from "perdure";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { readSnapshot } from "../../../runtime/api/snapshots/snapshot-format.js";
import { eventually, onBothStores, TestStore, untilStatus } from "../../support/stores.js";
import { collect, loseReply, refused } from "./run-states.js";

let keys: string[];
let hanging: boolean;
beforeEach(() => {
  [keys, hanging] = [[], true];
});

async function upload() {
  "use step";
  const { idempotencyKey, progress, saveProgress } = currentStep();
  if (hanging) await saveProgress("half");
  keys.push(idempotencyKey);
  if (hanging) await new Promise(() => {});
  return `from ${progress}`;
}

async function uploader() {
  "use workflow";
  return upload();
}
configure(uploader, { maxRecoveries: 0 });

async function journey(value: unknown) {
  "use workflow";
  const token = uuid();
  await setEvent("token", token);
  await writeStream("log", value);
  const first = await receive("first");
  await transaction("t", async () => 1);
  const uploaded = await uploader();
  await writeStream("log", "uploaded");
  return { value, token, first, uploaded, second: await receive("second") };
}

async function tick(n: number) {
  "use step";
  await new Promise((resolve) => setImmediate(resolve));
  return n;
}

async function counter() {
  "use workflow";
  for (let n = 0; ; n++) {
    await setEvent("n", await tick(n));
    await writeStream("log", n);
  }
}

async function echo(value: unknown) {
  "use workflow";
  await setEvent("value", value);
  return value;
}

async function canceller() {
  "use workflow";
  await runs.cancel("victim");
  return receive();
}

/** A parent that is suspended, with a child in mid-step, a message received and one waiting. */
async function midway() {
  await queues.define("trips", { concurrency: 3, rateLimit: { limit: 9, per: "1m" } });
  await start(journey, [new Map([["\0", 1n]])], { id: "trip", queue: "trips" });
  await send("trip", "one", { topic: "first", idempotencyKey: "k" });
  await send("trip", "two", { topic: "second" });
  await eventually(() => expect(keys).toHaveLength(1));
  await untilStatus("trip", "suspended");
  return runs.export("trip");
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the tests reach into the format to damage it
function edited(snapshot: Snapshot, edit: (copy: any) => unknown) {
  const copy = structuredClone(snapshot);
  delete copy.checksum;
  edit(copy);
  return copy;
}

function paths(value: unknown): string[][] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [[key], ...paths(inner).map((path) => [key, ...path])]);
}

onBothStores(
  "snapshots",
  (store) => {
    async function moveToOtherStore() {
      const other = new TestStore(store.kind === "sqlite" ? "postgres" : "sqlite");
      await other.create();
      onTestFinished(() => other.destroy());
      await other.relaunch();
      return other;
    }

    test("a run that is exported in mid-step finishes in the other kind of store, and comes back", async () => {
      const text = JSON.stringify(await midway(), null, 2);
      const token = await getEvent("trip", "token");
      await moveToOtherStore();
      hanging = false;
      const run = await runs.import(`\ufeff${text.replaceAll("\n", "\r\n")}`);
      const value = new Map([["\0", 1n]]);
      const result = { value, token, first: "one", uploaded: "from half", second: "two" };
      expect(await run.result()).toEqual(result);
      expect(keys).toEqual([keys[0], keys[0]]);
      expect(await collect(readStream("trip", "log"))).toEqual([value, "uploaded"]);
      expect(await queues.get("trips")).toMatchObject({ concurrency: 3, rateLimit: { limit: 9, per: 60_000 } });
      const [child] = await runs.list({ parent: "trip" });
      expect((await runs.history(child!.id)).map((event) => event.kind)).toEqual(["imported", "recovered"]);

      const [steps, finished] = [await runs.steps("trip"), await runs.export("trip")];
      await store.relaunch({ worker: false });
      await runs.delete("trip", { children: true, force: true });
      expect(await (await runs.import(finished)).result()).toEqual(result);
      expect(await runs.steps("trip")).toEqual(steps);
    });

    test("a run that cancelled another and was then cancelled itself can be imported", async () => {
      await start(echo, [1], { id: "victim", delay: "1h" });
      const run = await start(canceller, []);
      await untilStatus(run.id, "suspended");
      await run.cancel();
      await untilStatus(run.id, "cancelled");
      const snapshot = await runs.export(run.id);
      await runs.delete(run.id);
      await runs.import(snapshot);
      await runs.resume(run.id);
      await send(run.id, "again");
      expect(await run.result()).toBe("again");
    });

    test("a snapshot has every column of a run but those that belong to one store", async () => {
      await echo(1);
      const [row] = await store.query("select * from perdure.runs");
      const [run] = (await runs.export(row!.id as string)).runs;
      const exported = Object.keys(run!).map((field) => field.toLowerCase());
      expect(Object.keys(row!).filter((column) => !exported.includes(column.replace(/_key$|_/g, "")))).toEqual([
        "num",
        "worker",
        "claim",
        "fresh",
        "last_chance",
        "refused_by",
        "watched",
        "waiting",
        "calls_version",
      ]);
    });

    test("a snapshot of a busy run is of one moment", async () => {
      const { id } = await start(counter, []);
      await getEvent(id, "n");
      for (let round = 0; round < 8; round++) {
        const [{ entries, notes, chunks }] = readSnapshot(await runs.export(id)).runs as [never];
        const written = (name: string) =>
          (entries as { operation: string; payload: string }[]).filter(({ operation }) => operation.startsWith(name));
        expect(chunks).toHaveLength(written("writeStream").length);
        expect(notes).toMatchObject([{ value: written("setEvent").at(-1)!.payload }]);
        await new Promise((resolve) => setImmediate(resolve));
      }
    });

    test("any value comes back equal", async () => {
      const values = fc.sample(
        fc.anything({
          key: fc.string({ unit: "binary" }),
          stringUnit: "binary",
          withBigInt: true,
          withDate: true,
          withMap: true,
          withSet: true,
          withTypedArray: true,
        }),
        { numRuns: 15, seed: 1 },
      );
      values.push("\0\ud83d", "[unreadable: not at all]", undefined);
      const snapshots = await Promise.all(
        values.map(async (value, n) => {
          await (await start(echo, [value], { id: `${n} "\\é😀` })).result();
          return JSON.stringify(await runs.export(`${n} "\\é😀`));
        }),
      );
      await moveToOtherStore();
      for (const [n, text] of snapshots.entries()) {
        const { id } = await runs.import(text);
        expect(await runs.get(id)).toMatchObject({ previewed: [] });
        expect([await getRun(id).result(), await getEvent(id, "value")]).toEqual([values[n], values[n]]);
      }
    });

    test("any damage to the text is refused, or changes nothing", async () => {
      const snapshot = await midway();
      const [text, tree] = [JSON.stringify(snapshot), readSnapshot(snapshot)];
      const splice = [
        fc.nat(text.length),
        fc.oneof(fc.nat(3), fc.nat(text.length)),
        fc.string({ maxLength: 2 }),
      ] as const;
      fc.assert(
        fc.property(...splice, (at, removed, added) => {
          let read;
          try {
            read = readSnapshot(text.slice(0, at) + added + text.slice(at + removed));
          } catch (error) {
            return void expect(error).toMatchObject({
              code: "INVALID_SNAPSHOT",
              message: expect.stringMatching(/^.+$/),
            });
          }
          expect(read).toEqual(tree);
        }),
        { numRuns: 150 },
      );
    });

    test("with no checksum, any value in any field is refused by name or makes runs that can be read", async () => {
      const snapshot = await midway();
      await store.relaunch({ worker: false });
      await runs.delete("trip", { children: true, force: true });
      const odd = fc.constantFrom(
        undefined,
        null,
        -1,
        0,
        2 ** 31,
        2 ** 53,
        0.5,
        "",
        "\0",
        "{",
        "x".repeat(5000),
        true,
        [],
        {},
      );
      await fc.assert(
        fc.asyncProperty(fc.constantFrom(...paths(edited(snapshot, () => {}))), odd, async (path, value) => {
          const damaged = edited(snapshot, (copy) => {
            path.slice(0, -1).reduce((node, key) => node[key], copy)[path.at(-1)!] = value;
          });
          const outcome = await runs.import(damaged).catch((error) => error);
          if (outcome instanceof Error) return void expect(outcome).toMatchObject({ code: "INVALID_SNAPSHOT" });
          for (const { id } of await runs.list()) await Promise.all([runs.steps(id), runs.history(id)]);
          await runs.delete(outcome.id, { children: true, force: true });
        }),
        { numRuns: 80 },
      );
      expect(await runs.list()).toEqual([]);
    });

    test("a refusal says what is wrong, and where", async () => {
      const snapshot = await midway();
      const refuses = (edit: Parameters<typeof edited>[1], message: string) =>
        refused(runs.import(edited(snapshot, edit)), "INVALID_SNAPSHOT", message);
      await refuses((copy) => (copy.version = 3), "Upgrade perdure");
      await refuses((copy) => copy.runs[0].entries.shift(), "runs[0].entries lacks the entry with seq 0");
      await refuses(
        (copy) => (copy.runs[0].entries[1].payload = "~{"),
        "runs[0].entries[1].payload must be a stored value",
      );
      await refuses((copy) => (copy.runs[1].status = "completed"), "runs[1].endedAt does not fit");
      await refuses((copy) => copy.runs[0].entries.splice(1), "received by an entry that is not there");
      await refuses((copy) => copy.queues.pop(), 'lacks the queue "trips"');
      await refuses((copy) => copy.runs.push(copy.runs[1]), "has the id of an earlier one");
      await refused(runs.import(JSON.stringify(snapshot).replace("two", "six")), "INVALID_SNAPSHOT", "has changed");
      for (const given of [undefined, null, 1, [], "", "{}"]) {
        await expect(runs.import(given as never)).rejects.toBeInstanceOf(PerdureError);
      }
      await refused(runs.export("nobody"), "NOT_FOUND", '"nobody"');
    });

    test("an import is all or nothing, and happens once when its reply is lost", async () => {
      const snapshot = await midway();
      const child = snapshot.runs[1]!.id;
      await store.relaunch({ worker: false });
      await runs.delete("trip", { force: true });
      await refused(runs.import(snapshot), "CONFLICT", `"${child}" exists already`);
      expect(await runs.get("trip")).toBeUndefined();

      await runs.delete(child, { force: true });
      await queues.update("trips", { concurrency: 5 });
      await loseReply("snapshots", "import");
      await runs.import(snapshot);
      expect(await runs.get(child)).toMatchObject({ status: "interrupted", recoveries: 0 });
      expect(await queues.get("trips")).toMatchObject({ concurrency: 5 });
      await refused(runs.import(snapshot), "CONFLICT", '"trip" exists already');
    });
  },
  { suspendAfter: 0 },
);
