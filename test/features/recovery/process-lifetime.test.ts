import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { operationsOf } from "../../support/read-journal.js";
import { onBothStores } from "../../support/stores.js";
import { fixture, stepsIn } from "./start-process.js";

const LIBRARY = `
  import { currentRun, FatalError } from "perdure";
  export * as perdure from "perdure";
  export async function refuse() { "use step"; throw new FatalError("no"); }
  export async function child() { "use workflow"; return currentRun().parent; }`;

/** Gives the path of a module that has a copy of the package to itself. */
function installLibrary(folder: string) {
  const library = join(folder, "library");
  for (const part of ["package.json", "dist/runtime"])
    cpSync(part, join(library, "node_modules/perdure", part), { recursive: true });
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"));
  writeFileSync(join(library, "package.json"), '{ "type": "module" }');
  writeFileSync(join(library, "index.ts"), LIBRARY);
  return join(library, "index.ts");
}

onBothStores(
  "a process",
  (store) => {
    test("a script needs no launch(), finishes the run of its last life too, and exits by itself", async () => {
      const killed = fixture(store, "script", [], { HANG: "1" });
      const [earlier] = (await killed.line(/ middle /)).split(" ");
      await killed.kill();
      const script = fixture(store, "script");
      expect(await script.exited).toBe(0);
      expect(script.stderr).toBe("");
      expect(script.lines).toContain(`result ${Array(3).fill(script.child.pid)}`);
      expect(stepsIn(script, earlier).map((step) => step.name)).toEqual(["middle", "last"]);
      expect(await store.query("select status from perdure.runs")).toEqual(Array(2).fill({ status: "completed" }));
      expect(await store.query("select id from perdure.workers")).toEqual([]);
    });

    test("after shutdown() it exits, with a sleep, a receive, a schedule and a caller pending", async () => {
      const program = fixture(store, "leaving");
      expect(await program.exited).toBe(0);
      expect(program.stdout + program.stderr).toBe("SHUT_DOWN\n");
      expect(await store.query("select status from perdure.runs")).toEqual([{ status: "queued" }]);
      expect(await operationsOf(store, "waiting")).toEqual(["mark#1"]);
    });

    test("two copies of the package have one registry and one worker", async () => {
      const program = fixture(store, "two-copies", [installLibrary(store.folder)]);
      expect(JSON.parse(await program.line(/^\{/))).toEqual({ copies: 2, fatal: true, winner: "app" });
      expect(await operationsOf(store, "app")).toEqual(["refuse#1", "child#1"]);
      expect(await store.query("select id from perdure.workers")).toHaveLength(1);
    });
  },
  false,
);
