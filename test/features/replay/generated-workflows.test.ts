// REPLAY_PROGRAMS says how many workflows to generate, and REPLAY_SEED the seed of the first.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { getRun, start } from "perdure";
import { expect, test } from "vitest";
import { onBothStores, type TestStore } from "../../support/stores.js";
import { crashedCopy, journalOf } from "../../support/read-journal.js";
import { executed, traces } from "./program-kit.js";
import { generatePrograms } from "./generate-programs.js";

const COUNT = Number(process.env.REPLAY_PROGRAMS ?? 25);
const FIRST_SEED = Number(process.env.REPLAY_SEED ?? 0);
const BATCH = 25;

async function load(store: TestStore, seeds: number[]) {
  const file = join(store.folder, "programs.ts");
  writeFileSync(file, generatePrograms(seeds));
  return import(/* @vite-ignore */ file);
}

async function outcomeOf(store: TestStore, id: string) {
  const outcome = await getRun(id)
    .result()
    .catch((error) => error);
  expect(outcome?.code, `${id}: ${outcome}`).toBeUndefined();
  // A program may fail beside a branch that is still at work, which is rightly warned of.
  expect(store.logs.filter((line) => !line.includes("it failed while other branches had"))).toEqual([]);
  expect(traces.get(id)!.strays, id).toEqual([]);
  return outcome;
}

function seenBy(id: string, length: number) {
  return traces.get(id)!.seen.flatMap(({ after, text }) => (after <= length ? [text] : []));
}

async function checkEveryPrefix(store: TestStore, id: string) {
  const outcome = await outcomeOf(store, id);
  const journal = await journalOf(store, id);
  // A mark of patched() is committed with the turn that made it, so no crash falls just before one.
  const lengths = [...journal.keys(), journal.length].filter((length) => journal[length]?.kind !== "patch");
  const check = async (length: number) => {
    const copy = await crashedCopy(store, id, length);
    const again = await outcomeOf(store, copy);
    expect(seenBy(copy, length), copy).toEqual(seenBy(id, length));
    const recorded = new Set(journal.slice(0, length).map((entry) => entry.operation));
    expect(executed.get(copy)?.filter((step) => recorded.has(step)) ?? [], copy).toEqual([]);
    if (length === journal.length) expect(again, copy).toEqual(outcome);
  };
  await Promise.all(lengths.map(check));
  return lengths.length;
}

onBothStores("generated workflows", (store) => {
  const offset = FIRST_SEED + (store.kind === "postgres" ? COUNT : 0);
  const batches = Array.from({ length: Math.ceil(COUNT / BATCH) }, (_, index) => offset + index * BATCH);

  test.for(batches)("from seed %i on, each replays alike from every prefix of its journal", async (first, context) => {
    const seeds = Array.from({ length: Math.min(BATCH, COUNT) }, (_, index) => first + index);
    const programs = await load(store, seeds);
    context.onTestFailed(() => console.error(store.logs.join("\n")));
    const prefixes = await Promise.all(
      seeds.map(async (seed) => {
        const run = await start(programs[`program${seed}`], [], { id: `seed ${seed}` });
        return checkEveryPrefix(store, run.id);
      }),
    );
    const total = prefixes.reduce((sum, count) => sum + count);
    await context.annotate(`${total} prefixes`);
    expect(total).toBeGreaterThan(seeds.length);
    traces.clear();
    executed.clear();
  });
});
