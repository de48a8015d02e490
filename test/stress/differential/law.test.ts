import { expect, test } from "vitest";
import { Program } from "../../support/processes.js";

test("generated programs do what they do as plain code, or are caught", { timeout: 300_000 }, async () => {
  const flags = ["--programs", "60", "--real-every", "50", "--no-shrink"];
  const sweep = new Program(new URL("main.ts", import.meta.url), flags);
  expect(await sweep.exited, sweep.stdout + sweep.stderr).toBe(0);
  // Each of these is counted as it happens, so a mode that has stopped working shows.
  for (const count of ["kills", "real kills", "suspensions", "runs cancelled", "with a hazard: caught"]) {
    expect(sweep.stdout).toMatch(new RegExp(`^ *[1-9][\\d,]* {2}${count}$`, "m"));
  }
});
