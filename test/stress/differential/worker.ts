// A process that tries the seeds that main.ts sends it.
import { loadSubject } from "./subject.js";
import { Kits } from "./kit-runs.js";
import { planOf, shrink } from "./plan.js";
import { writeProgram } from "./program.js";
import { type Failure, runTrial, type Trial, type TrialOptions, VIRTUAL_UNIT } from "./trial.js";

export interface Order extends TrialOptions {
  seed: number;
  /** Makes the program as small as it can be and still have this failure. */
  shrinkFor?: Failure;
}

export interface Reply extends Trial {
  seed: number;
  files: [name: string, text: string][];
  /** In milliseconds. */
  processorTime: number;
}

const subject = await loadSubject(process.argv[2]!);
const kits = new Kits(subject);
// Looking up the source of every stack frame would take much of the time.
process.setSourceMapsEnabled(false);

async function carryOut({ seed, shrinkFor, ...options }: Order): Promise<Reply> {
  const before = process.cpuUsage();
  let plan = planOf(seed);
  if (shrinkFor) {
    const smallest = await shrink(seed, async (smaller) => {
      const { failures } = await runTrial(subject, kits, smaller, options);
      return failures.some(({ kind }) => kind === shrinkFor.kind);
    });
    plan = smallest ?? plan;
  }
  const trial = await runTrial(subject, kits, plan, options);
  const { user, system } = process.cpuUsage(before);
  return { ...trial, seed, files: [...writeProgram(plan, VIRTUAL_UNIT).files], processorTime: (user + system) / 1000 };
}

process.on("message", async (order: Order) => process.send!(await carryOut(order)));
process.on("disconnect", () => process.exit());
process.send!("ready");
