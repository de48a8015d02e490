import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { start } from "perdure";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { Program } from "../../support/processes.js";
import { Bank } from "./bank.js";
import { install, VERSIONS } from "./install.js";

const KILLS = 6;
const TIMES = 60;

describe.each(VERSIONS.filter(({ title, name }) => title === name))("$title", ({ name, packages }) => {
  let folder = "";
  beforeAll(async () => void (folder = packages ? await install(packages) : ""));
  const bank = new Bank(name, () => folder || undefined);
  beforeEach(() => bank.store.query("insert into accounts values ('ann', 0), ('bob', 0)"));

  async function worker(env: Record<string, string> = {}) {
    const all = { ...bank.store.env, LIBRARY: name, FOLDER: folder, PERDURE_LEASE: "2s", ...env };
    const program = new Program(new URL("transfers.ts", import.meta.url), [], all);
    await program.line("up");
    return program;
  }

  test("transfers that are killed at random move the money once", async () => {
    let program = await worker();
    const amounts = [1, 1000, 1_000_000];
    const started = await Promise.all(amounts.map((cents) => start("transfer", [TIMES, cents])));
    for (let kill = 0; kill < KILLS; kill++) {
      // Just after a function has ended, its note, its commit and its entry are under way.
      const moves = 4 + Math.floor(Math.random() * 8);
      while (program.lines.length <= moves) await once(program.child.stdout!, "data");
      await pause(Math.random() * 10);
      await program.kill();
      expect((await bank.balances()).bob).toBeLessThan(TIMES * 1_001_001);
      program = await worker();
    }
    expect(await Promise.all(started.map((run) => run.result()))).toEqual(amounts.map((cents) => TIMES * cents));
    expect(await bank.balances()).toEqual({ ann: -TIMES * 1_001_001, bob: TIMES * 1_001_001 });
  });

  test("a worker that freezes with a row locked holds nobody up, and neither commits nor dies when it thaws", async () => {
    const frozen = await worker({ FREEZE: "1" });
    const run = await start("transfer", [1, 5]);
    await frozen.line("freezing");
    const other = await worker();
    expect(await run.result()).toBe(5);
    await other.kill();
    frozen.child.kill("SIGCONT");
    await frozen.line("thawed");
    expect(await (await start("transfer", [1, 100])).result()).toBe(100);
    expect(await bank.balances()).toEqual({ ann: -105, bob: 105 });
  });
});
