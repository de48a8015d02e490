import { Program } from "../../support/processes.js";
import type { TestStore } from "../../support/stores.js";

export function fixture(store: TestStore, name: string, args: string[] = [], env: Record<string, string> = {}) {
  return new Program(new URL(`fixtures/${name}.ts`, import.meta.url), args, { ...store.env, ...env });
}

/** A worker with these runs, by id, each stuck in its step "middle". */
export async function stuckWorker(store: TestStore, runs: Record<string, string>, env: Record<string, string> = {}) {
  const args = Object.entries(runs).map((pair) => pair.join("="));
  const worker = fixture(store, "worker", args, { HANG: "1", ...env });
  for (const id of Object.keys(runs)) await worker.line(new RegExp(`^${id} middle `));
  return worker;
}

/** The steps of a run whose bodies began in a process. */
export function stepsIn(program: Program, id: string) {
  return program.lines
    .map((line) => line.split(" "))
    .filter(([run]) => run === id)
    .map(([, name, attempt, key]) => ({ name, attempt: Number(attempt), key }));
}
