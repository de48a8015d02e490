import { configure, queues, receive, setEvent, start, writeStream } from "perdure";
import * as v from "valibot";
import { expect, test } from "vitest";
import { z } from "zod";
import { Program } from "../../support/processes.js";
import { eventually, onBothStores } from "../../support/stores.js";

async function greet({ name, greeting }: { name: string; greeting?: string }) {
  "use workflow";
  await setEvent("asks", "tea or coffee?");
  await writeStream("log", `pouring ${await receive()}`);
  return `${greeting}, ${name}`;
}
configure(greet, { queue: "guests", input: z.object({ name: z.string(), greeting: z.string().default("Hello") }) });

async function repeat(text: string, times: number) {
  "use workflow";
  return text.repeat(times);
}
const positive = v.pipeAsync(
  v.number(),
  v.checkAsync(async (n) => n > 0, "must be positive"),
);
configure(repeat, { input: [v.string(), positive] });

onBothStores("clients and schemas", (store) => {
  test("a process without the code starts by name, sends, reads, waits and exits; a worker checks its input", async () => {
    await queues.define("guests");
    await eventually(async () => expect(await store.query("select 1 from perdure.workflows")).toHaveLength(2));
    await start(greet, [{ name: "Grace" }], { debounce: { key: "key", period: "1h" } });
    const client = new Program(new URL("fixtures/client.ts", import.meta.url), [], store.env);
    expect([await client.exited, client.stderr]).toEqual([0, ""]);
    expect(client.lines).toEqual(["tea or coffee?", "pouring tea", "Hello, Ada", "INVALID_INPUT", "INVALID_INPUT"]);
    expect(await store.query("select distinct queue from perdure.runs")).toEqual([{ queue: "guests" }]);
  });

  test("arguments that fail their schema are refused by name, and nothing is stored", async () => {
    await queues.define("guests");
    await expect(start(greet, [{ name: 1 as never }])).rejects.toThrow(/Argument 1 of workflow greet .* name: /);
    await expect(repeat("a", 0)).rejects.toThrow(/Argument 2 of workflow repeat .* must be positive/);
    await expect(start("repeat", [])).rejects.toMatchObject({ code: "INVALID_INPUT" });
    expect(await store.query("select id from perdure.runs")).toEqual([]);
    expect(await repeat("a", 2)).toBe("aa");
  });
});
