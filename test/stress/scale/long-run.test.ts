import { receive, runs, send, start } from "perdure";
import { afterEach, expect, test, vi } from "vitest";
import { Execution } from "../../../runtime/engine/execution.js";
import { Journals } from "../../../runtime/store/commit/journals.js";
import { onBothStores } from "../../support/stores.js";
import { addWorker } from "../../support/extra-workers.js";
import { full, report, timeout } from "./size.js";

const STEPS = full ? 20_000 : 300;

let executed = 0;
let lastStep: () => void;

async function increment(n: number) {
  "use step";
  if (++executed === STEPS) lastStep();
  return n + 1;
}

async function counting() {
  "use workflow";
  let count = 0;
  while (count < STEPS) count = await increment(count);
  await receive();
  return count;
}

afterEach(() => void vi.restoreAllMocks());

onBothStores(
  "steps in a row",
  (store) => {
    test("the last writes what the first did, none reads, and a recovery takes a turn each", { timeout }, async () => {
      executed = 0;
      const reached = new Promise<void>((resolve) => (lastStep = resolve));
      const [commit, read] = [vi.spyOn(Journals.prototype, "commit"), vi.spyOn(Journals.prototype, "read")];
      const first = await addWorker(store, { suspendAfter: "1h" });
      const run = await start(counting, []);
      await reached;
      await first.end(30_000);
      expect((await runs.get(run.id))!.entries).toBe(STEPS);
      const writes = commit.mock.calls.flatMap(([batch]) => batch.writes.filter(({ entries }) => entries.length > 0));
      const sizes = writes.map(({ entries, notes, chunks }) => JSON.stringify([entries, notes, chunks]).length);
      expect(sizes).toHaveLength(STEPS);
      // Only numbers grow, by a few digits.
      expect(Math.max(...sizes) - sizes[0]!).toBeLessThan(30);
      expect(read).not.toHaveBeenCalled();

      const turn = vi.spyOn(Execution.prototype, "endTurn");
      await send(run.id, "go");
      await addWorker(store);
      expect([await run.result(), executed]).toEqual([STEPS, STEPS]);
      expect(turn).toHaveBeenCalledTimes(STEPS + 2);
      expect(read.mock.calls.length).toBeLessThanOrEqual(Math.ceil(STEPS / 1000));
      report(`${store.kind}: ${STEPS} steps, the first of ${sizes[0]} bytes and the last of ${sizes.at(-1)}`);
    });
  },
  { worker: false },
);
