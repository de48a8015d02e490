import { join } from "node:path";
import { getRun, runs, start } from "perdure";
import { crashTest } from "perdure/testing";
import { describe, expect, inject, test } from "vitest";
import { STRICT, warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { Program } from "../../support/processes.js";
import { onBothStores } from "../../support/stores.js";
import { messageOf, pageOf, Reading, textOf } from "./chat-client.js";
import { API_KEY, type Scene, stockAgent } from "./fixtures/stock-agent.js";
import { ANSWER, type Fault, MockProvider, OPENING } from "./mock-provider.js";

const RESULT = [ANSWER, 12, 30];
const SCENES = (["anthropic", "openai"] as const).flatMap((provider) =>
  [true, false].map((streams) => ({ provider, streams })),
);

/** The mock's names for the calls that the journal has. */
async function recordedCalls(id: string) {
  const names: Record<string, string> = { "countStock#1": "Lisbon", "countStock#2": "Oslo" };
  const steps = (await runs.steps(id)).filter(({ kind, status }) => kind === "step" && status === "completed");
  return steps.map(({ id }) => names[id] ?? id);
}

describe.each(SCENES)("the package of $provider, streaming: $streams", ({ provider, streams }) => {
  const sceneOf = ({ origin }: MockProvider): Scene => ({ origin, provider, streams });
  const cuts: Fault[] = streams ? ["cut", "closed", "overloaded"] : ["cut"];

  test("crashed before and after each entry, repeats no recorded call and gives the same answer", async () => {
    let [trials, repeats] = [0, 0];
    await crashTest(async () => {
      const mock = await MockProvider.start({ "model#1": ["429"], "model#2": ["cut"] });
      const run = await start(stockAgent, [sceneOf(mock)]);
      expect(await run.result()).toEqual(RESULT);
      if (streams) expect(textOf(await messageOf(await new Reading(run.id, "r").ended))).toBe(OPENING + ANSWER);
      expect(await warningsOf(run.id)).toEqual([]);
      // One crash can cut off one call of the model, or the two tools.
      const extra = [
        mock.count("model#1") - 2,
        mock.count("model#2") - 2,
        Math.max(mock.count("Lisbon"), mock.count("Oslo")) - 1,
      ];
      expect([0, 1]).toContain(extra[0] + extra[1] + extra[2]);
      trials++;
      repeats += extra[0] + extra[1] + extra[2];
    }, STRICT);
    expect([trials > 8, repeats >= 4, repeats < trials]).toEqual([true, true, true]);
  });

  onBothStores(
    "in a run",
    (store) => {
      test("a 429 is tried again when it says, and a broken answer is not shown twice", async () => {
        await store.launch(STRICT);
        const mock = await MockProvider.start({ "model#1": ["429"], "model#2": cuts });
        const run = await start(stockAgent, [sceneOf(mock)]);
        const page = streams && (await pageOf(new Reading(run.id, "r"), run.id, "r"));
        expect(await run.result()).toEqual(RESULT);
        if (page) expect(textOf(page)).toBe(OPENING + ANSWER);
        expect(["model#1", "Lisbon", "Oslo", "model#2"].map((name) => mock.count(name))).toEqual([
          2,
          1,
          1,
          cuts.length + 1,
        ]);
        expect(mock.requests[1].at - mock.requests[0].at).toBeGreaterThanOrEqual(300);
        expect([await warningsOf(run.id), store.logs]).toEqual([[], []]);
        expect(JSON.stringify(await runs.export(run.id))).not.toMatch(new RegExp(`${API_KEY}|made-up-cookie|How many`));
      });

      // A process for each entry takes a while, so each provider has one store.
      test.runIf((provider === "anthropic") === (store.kind === "postgres"))(
        "a worker is killed at every entry",
        async () => {
          await store.launch({ worker: false });
          const mock = await MockProvider.start({ "model#1": ["429"], "model#2": ["cut"] });
          const counts = new Map<string, number>();
          let kills = 0;
          for (let run; !run?.endedAt; kills++) {
            const args = [sceneOf(mock), (run?.entries ?? -1) + 1].map((value) => JSON.stringify(value));
            const worker = new Program(
              join(inject("sdk")!, "fixtures/killed-worker.ts"),
              args,
              store.env,
              inject("sdk"),
            );
            expect(await worker.exited, worker.stderr).toBe("SIGKILL");
            run = (await runs.get("agent"))!;
            expect(run.status, String(run.error)).not.toBe("stalled");
            for (const name of await recordedCalls("agent")) if (!counts.has(name)) counts.set(name, mock.count(name));
          }
          expect([await getRun("agent").result(), await warningsOf("agent")]).toEqual([RESULT, []]);
          expect(counts.size).toBe(4);
          // Entries that share a commit can only be found together.
          expect(kills).toBeGreaterThanOrEqual(4);
          for (const [name, count] of counts) expect(mock.count(name), name).toBe(count);
          if (streams) expect(textOf(await messageOf(await new Reading("agent", "r").ended))).toBe(OPENING + ANSWER);
        },
      );
    },
    false,
  );
});
