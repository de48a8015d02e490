import { closeStream, currentStep, readStream, receive, runs, send, start, step, writeStream } from "perdure";
import { expect, onTestFinished, test, vi } from "vitest";
import { WaitLookups } from "../../../runtime/store/messaging/wait-lookups.js";
import { onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { addWorker, range } from "../../support/extra-workers.js";

async function narrator() {
  "use workflow";
  await writeStream("story", "once");
  await receive();
  await step("middle", () => writeStream("story", "upon"));
  await writeStream("story", "a time");
  await closeStream("story");
  return receive();
}

async function tokens(count: number) {
  "use workflow";
  await step("answer", () => Promise.all(range(count).map((n) => writeStream("tokens", n))));
}

async function large(size: number) {
  "use workflow";
  await step("write", async () => {
    for (const letter of "abc") await writeStream("large", letter.repeat(size));
  });
}

async function stutter() {
  "use workflow";
  await writeStream("text", "title");
  await step({ name: "answer", retries: 1, retryDelay: 0 }, async () => {
    await writeStream("text", "Hel");
    if (currentStep().attempt === 1) throw new Error("Cut off.");
    await gated("half");
    await writeStream("text", "lo");
  });
}

async function afterClose() {
  "use workflow";
  await closeStream("done");
  await closeStream("done");
  await receive();
  const writes = [writeStream("done", 1), step("write", () => writeStream("done", 2))];
  return (await Promise.allSettled(writes)).map((write) => write.status === "rejected" && write.reason.code);
}

async function importer(handled: string) {
  "use workflow";
  return step({ name: "import", retries: 1, retryDelay: 0 }, async () => {
    const { progress = 0, attempt, saveProgress } = currentStep();
    for (let page = progress as number; page < 4; page++) {
      if (page === 1 && attempt === 1) throw new Error("Refused.");
      if (page === 3) await gated("last page");
      await writeStream(handled, page);
      await saveProgress(page + 1);
    }
  });
}

async function all<T>(chunks: AsyncIterable<T>) {
  const seen = [];
  for await (const chunk of chunks) seen.push(chunk);
  return seen;
}

onBothStores(
  "streams",
  (store) => {
    test("a reader that does not follow gets what is there, and ends", async () => {
      await addWorker(store);
      const run = await start(narrator, []);
      await readStream(run.id, "story").next();
      const soFar = (key: string, from = 0, id = run.id) => all(readStream(id, key, { follow: false, from }));
      expect([await soFar("story"), await soFar("story", 1), await soFar("other")]).toEqual([["once"], [], []]);
      await expect(soFar("story", 0, "nobody")).rejects.toMatchObject({ code: "NOT_FOUND" });
    });

    test("a reader follows live, from any offset, through a change of worker, until the stream is closed", async () => {
      const first = await addWorker(store, { suspendAfter: 0 });
      const run = await start(narrator, []);
      const live = readStream(run.id, "story");
      const [ahead, beyond] = [2, 9].map((from) => all(readStream(run.id, "story", { from })));
      expect((await live.next()).value).toBe("once");
      await untilStatus(run.id, "suspended");
      await first.end(1000);
      await addWorker(store);
      await send(run.id, null);
      expect([await all(live), await ahead, await beyond]).toEqual([["upon", "a time"], ["a time"], []]);
      expect(await all(readStream(run.id, "story"))).toEqual(["once", "upon", "a time"]);
    });

    test("thousands of tokens arrive in order, and the run's end closes the stream", async () => {
      await addWorker(store);
      const run = await start(tokens, [5000]);
      expect(await all(readStream(run.id, "tokens"))).toEqual(range(5000));
      expect(await all(readStream(run.id, "unused"))).toEqual([]);
    });

    test("chunks of 5 MB arrive", async () => {
      await addWorker(store);
      const run = await start(large, [5e6]);
      const chunks = await all(readStream<string>(run.id, "large"));
      expect(chunks.map((chunk, n) => chunk === "abc"[n]!.repeat(5e6))).toEqual([true, true, true]);
    });

    test("readers can tell a step's attempts apart, after a failure and after a restart", async () => {
      const first = await addWorker(store);
      const run = await start(stutter, []);
      await gates.reached("half");
      await first.end(0);
      gates.open("half");
      await addWorker(store);
      const chunks = await all(readStream(run.id, "text", { details: true }));
      const attempts = [...new Set(chunks.map((chunk) => chunk.attemptId))];
      expect(
        chunks.map(({ offset, value, step, attemptId }) => [offset, value, step, attempts.indexOf(attemptId)]),
      ).toEqual([
        [0, "title", undefined, 0],
        [1, "Hel", "answer#1", 1],
        [2, "Hel", "answer#1", 2],
        [3, "Hel", "answer#1", 3],
        [4, "lo", "answer#1", 3],
      ]);
    });

    test("a closed stream takes no more, after a suspension too", async () => {
      await addWorker(store, { suspendAfter: 0 });
      const run = await start(afterClose, []);
      await untilStatus(run.id, "suspended");
      await send(run.id, null);
      expect(await run.result()).toEqual(["CONFLICT", "CONFLICT"]);
    });

    test("a reader can give up", async () => {
      const run = await start(narrator, []);
      const controller = new AbortController();
      const reading = all(readStream(run.id, "story", { signal: controller.signal }));
      controller.abort(new Error("Gone."));
      await expect(reading).rejects.toThrow("Gone.");
    });

    test("saveProgress lets a step go on from where it was, after a failure and after a crash", async () => {
      const first = await addWorker(store, { lease: 2000 });
      const run = await start(importer, ["pages"]);
      await gates.reached("last page");
      await first.halt();
      gates.open("last page");
      await addWorker(store);
      expect(await all(readStream(run.id, "pages"))).toEqual([0, 1, 2, 3]);
    });
  },
  { worker: false },
);

onBothStores("a stream whose run is deleted", () => {
  test("fails a reader that was about to fetch its chunks, and does not look complete", async () => {
    const run = await start(tokens, [3]);
    await run.result();
    const fetch = vi.spyOn(WaitLookups.prototype, "readStream");
    onTestFinished(() => fetch.mockRestore());
    fetch.mockImplementationOnce(async function (this: WaitLookups, ...args) {
      await runs.delete(run.id);
      return this.readStream(...args);
    });
    await expect(readStream(run.id, "tokens").next()).rejects.toMatchObject({ code: "NOT_FOUND" });
  });
});
