import { start, step } from "perdure";
import { expect, test } from "vitest";
import { replayed } from "../../support/read-journal.js";
import { onBothStores } from "../../support/stores.js";
import { stallOf, STRICT } from "./expect-caught.js";

const tick = () => new Promise((resolve) => process.nextTick(resolve));

async function drain(stream: ReadableStream<string>) {
  let text = "";
  for await (const chunk of stream) text += chunk;
  return text;
}

async function shouting(withTick: boolean) {
  "use workflow";
  const shout = new TransformStream<string, string>({
    async transform(word, out) {
      if (withTick) await tick();
      out.enqueue(await step("shout", () => word.toUpperCase()));
    },
  });
  const [one, rest] = ReadableStream.from(["a", "b"]).pipeThrough(shout).tee();
  const texts = await Promise.all([one, ...rest.tee()].map(drain));
  return step("join", () => texts.join());
}

onBothStores(
  "web streams in a workflow",
  (store) => {
    test("are piped, teed and closed within its turns, and alike in a replay", async () => {
      const run = await start(shouting, [false]);
      expect(await run.result()).toBe("AB,AB,AB");
      expect([await replayed(store, run.id, STRICT), store.logs]).toEqual(["AB,AB,AB", []]);
    });

    test("do not make a tick durable that their callbacks await", async () => {
      expect(await stallOf((await start(shouting, [true])).id)).toMatch(/nextTick/);
    });
  },
  STRICT,
);
