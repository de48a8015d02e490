import { runs } from "perdure";
import { expect, test } from "vitest";
import { guardProcessEvents } from "../../../runtime/engine/detection/uncaught-errors.js";
import { onBothStores } from "../../support/stores.js";
import { fixture } from "./start-process.js";

const OUTCOMES = ["caught late", "second attempt", "SyntaxError", "ENOENT", "ENOENT"];

onBothStores(
  "an error that nothing catches",
  (store) => {
    // The store plays little part, so each has one of the two ways in which Node treats rejections.
    const NODE_OPTIONS = store.kind === "sqlite" ? "--unhandled-rejections=strict" : "";

    test("fails the attempt that it is in, and ends the process only if it is in none", async () => {
      const program = fixture(store, "untidy", [], { NODE_OPTIONS });
      expect(await program.exited).toBe(1);
      expect(program.lines).toEqual([JSON.stringify([...OUTCOMES, "floating"])]);
      for (const id of ["read#1", "timer#1", "save#1", "outer#1", "floating#1"])
        expect(program.stderr).toMatch(new RegExp(`was thrown in ${id} .*that attempt has failed`));
      expect(program.stderr).toMatch(/something that leave#1 .*left running threw "Error: ENOENT/);
      expect(program.stderr).not.toContain("caught late");
    });

    test.runIf(store.kind === "sqlite")("execa's signal handler does not cut a shutdown short", async () => {
      const program = fixture(store, "child-process-at-shutdown");
      await program.line("started");
      expect(await program.kill("SIGTERM")).toBe(0);
      expect(program.lines).toEqual(["started", "finished"]);
    });

    test.runIf(store.kind === "sqlite")("a child process that dies of that signal does not fail its step", async () => {
      const program = fixture(store, "child-process-at-shutdown", [], { SIGNAL_CHILD: "1" });
      await program.line("started");
      expect(await program.kill("SIGTERM")).toBe(0);
      await store.launch({ worker: false });
      expect(await runs.get("run")).toMatchObject({ status: "interrupted", entries: 0, recoveries: 0 });
    });

    test.runIf(store.kind === "postgres")("hangs no run where the application has a handler", async () => {
      const program = fixture(store, "untidy", [], { HANDLER: "1" });
      expect(await program.exited).toBe(0);
      expect(program.lines).toEqual(["handler floating", JSON.stringify([...OUTCOMES, "went on"]), "handler ENOENT"]);
    });
  },
  false,
);

test("other code can wrap process.emit, by assigning or defining it, and put it back", () => {
  guardProcessEvents();
  const heard: string[] = [];
  process.on("ping" as never, () => heard.push("listener"));
  const before = process.emit;
  const wrapper = Object.assign((...args: [never]) => (heard.push("wrapper"), before.apply(process, args)), { own: 1 });
  for (const wrap of [
    () => (process.emit = wrapper),
    () => Object.defineProperty(process, "emit", { value: wrapper }),
  ]) {
    wrap();
    guardProcessEvents();
    expect(process.emit).toHaveProperty("own", 1);
    process.emit("ping" as never);
    process.emit = before;
    process.emit("ping" as never);
    expect(heard.splice(0)).toEqual(["wrapper", "listener", "listener"]);
    expect(process.emit).toBe(before);
  }
});
