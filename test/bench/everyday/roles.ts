// A contender's script is its worker and its client at once, or with the argument `apart` only the client. It then
// starts itself again as the worker.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";

const role = process.argv[2];
export const isWorker = role !== "apart";
export const isClient = role !== "worker";

/** Resolves when there is a worker. Gives its process, if that is another. */
export async function startWorker(): Promise<ChildProcess | undefined> {
  if (isWorker) return undefined;
  const worker = fork(process.argv[1], ["worker"]);
  await once(worker, "message");
  return worker;
}

/** For the worker's process: works until the client is gone. */
export function serve(): Promise<never> {
  process.send!("ready");
  return new Promise(() => process.once("disconnect", () => process.exit(0)));
}
