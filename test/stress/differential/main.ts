// npm run test:law -- --programs 10000 --processes 2
import { type ChildProcess, fork } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Command, InvalidArgumentError } from "commander";
import { printProgram, Report } from "./report.js";
import type { Order, Reply } from "./worker.js";

function whole(least: number) {
  return (text: string) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number of ${least} or more, with at most nine digits.`);
  };
}

function builtPackage(folder: string) {
  if (existsSync(join(folder, "dist/runtime/compiled.js"))) return resolve(folder);
  throw new InvalidArgumentError("Give a folder that has perdure's package.json, and run `npm run build` in it first.");
}

const options = new Command("npm run test:law --")
  .description("Checks that generated programs do under perdure what they do as plain code, or are caught.")
  .option("--programs <count>", "how many programs to try", whole(1), 300)
  .option("--from <seed>", "the seed of the first", whole(0), 1)
  .option("--processes <count>", "how many processes share them", whole(1), 1)
  .option("--seed <seed>", "try only this one, shrink it if it fails, and print it", whole(0))
  .option("--package <folder>", "the build of perdure to test, if not this one", builtPackage)
  .option("--real-every <count>", "also run one program in so many in real processes; 0 for none", whole(0), 250)
  .option("--exhaustive", "kill and cancel at each point in a run of its own, with no sampling")
  .option("--no-shrink", "print failing programs as they were generated")
  .parse()
  .opts();

/** A worker that says nothing for this many milliseconds is stuck. */
const PATIENCE = 600_000;
/** Node never unloads a module, so a worker grows with each program. */
const PROGRAMS_PER_WORKER = 1000;

function replyOf(worker: ChildProcess, subject: string) {
  return new Promise<Reply>((resolve, reject) => {
    const timer = setTimeout(() => worker.kill("SIGKILL"), PATIENCE);
    const died = () => reject(new Error(`A worker died, or was stuck, at ${subject}.`));
    worker.once("exit", died).once("message", (reply) => {
      clearTimeout(timer);
      worker.off("exit", died);
      resolve(reply as Reply);
    });
  });
}

async function startWorker() {
  const folder = options.package ?? fileURLToPath(new URL("../../..", import.meta.url));
  // The tested package's own loader, since two releases can't share a process. One hazard needs a uuid from before it.
  const loader = pathToFileURL(join(folder, "dist/transformer/loader/register.js")).href;
  const execArgv = ["--require", createRequire(import.meta.url).resolve("uuid"), "--import", loader];
  const worker = fork(fileURLToPath(new URL("worker.ts", import.meta.url)), [folder], { execArgv });
  await replyOf(worker, "its start");
  return worker;
}

function ask(worker: ChildProcess, seed: number, more?: Partial<Order>) {
  const real = options.realEvery > 0 && seed % options.realEvery === 0;
  worker.send({ seed, real, exhaustive: Boolean(options.exhaustive), ...more });
  return replyOf(worker, `seed ${seed}`);
}

const [from, programs] = options.seed === undefined ? [options.from, options.programs] : [options.seed, 1];
const workers = await Promise.all(Array.from({ length: Math.min(options.processes, programs) }, startWorker));
const report = new Report();
let next = from;
await Promise.all(
  workers.map(async (_, place) => {
    for (let done = 1; next < from + programs; done++) {
      const seed = next++;
      const reply = await ask(workers[place]!, seed);
      if (reply.failures.length > 0) console.error(`Seed ${seed} fails.`);
      if (done % PROGRAMS_PER_WORKER === 0) {
        workers[place]!.disconnect();
        workers[place] = await startWorker();
      }
      report.add(reply);
      if (options.seed !== undefined && reply.failures.length === 0) await printProgram(reply);
      if (report.programs % 1000 === 0) console.error(`${report.programs} programs, of which ${report.failed} fail`);
    }
  }),
);

// One example of each kind of failure.
for (const [first] of report.failures.values()) {
  const { seed, failure } = first!;
  const real = failure.mode.includes("SIGKILL");
  await printProgram(await ask(workers[0]!, seed, { real, shrinkFor: options.shrink && !real ? failure : undefined }));
}
if (options.seed === undefined) report.print();
for (const worker of workers) worker.disconnect();
process.exitCode = report.failed > 0 ? 1 : 0;
