// The commands that have commands of their own.
import type { Command } from "commander";
import { integer, past, repeated } from "./flags.js";

type Handler = (...args: never[]) => unknown;

const IDS = "the runs' ids; - reads one from each line of standard input";
const STATUSES = "delayed, queued, running, suspended, interrupted, stalled, completed, failed or cancelled";
const WHEN = "a duration back from now, or a time";

/** Loads a handler, and calls it with the command's arguments and then its flags. */
export function perform(load: () => Promise<Handler>): (this: Command) => Promise<void> {
  return async function () {
    await Reflect.apply(await load(), undefined, [...this.processedArgs, this.optsWithGlobals()]);
  };
}

export function addRuns(root: Command): void {
  const runs = root.command("runs").description("list, inspect and repair runs");
  addReads(runs);
  addRepairs(runs);
  addSnapshots(runs);
}

function addReads(runs: Command): void {
  runs
    .command("list")
    .description("list runs, newest first")
    .option("--status <statuses>", `${STATUSES}; several with commas`, repeated)
    .option("--workflow <name>", "runs of this workflow")
    .option("--queue <name>", "runs on this queue")
    .option("--app-version <version>", "runs that this version began")
    .option("--parent <id>", "the children of this run")
    .option("--no-parent", "runs that are nobody's child")
    .option("--id-prefix <text>", "ids that begin with this")
    .option("--since <when>", `created at or after: ${WHEN}`, past("--since"))
    .option("--until <when>", `created before: ${WHEN}`, past("--until"))
    .option("--limit <number>", "the most to show", integer("--limit", 1), 50)
    .option("--all", "show all that match")
    .option("--oldest-first", "reverse the order")
    .option("--ids", "print only the ids")
    .addHelpText("after", "\nExample:\n  perdure runs list --status interrupted --workflow checkout --since 1h")
    .action(perform(async () => (await import("./commands/runs-list.js")).list));
  runs
    .command("status <id>")
    .description("show where a run stands")
    .option("--full", "don't shorten values")
    .action(perform(async () => (await import("./commands/runs-list.js")).status));
  runs
    .command("logs <id>")
    .description("show a run's operations, interruptions and recoveries in order")
    .option("-f, --follow", "go on until the run ends")
    .option("--full", "don't shorten values")
    .action(perform(async () => (await import("./commands/runs-logs.js")).logs));
}

function addRepairs(runs: Command): void {
  runs
    .command("cancel")
    .description("stop runs and their children at their next operation")
    .argument("<ids...>", IDS)
    .option("--force", "end them at once, with no cleaning up")
    .action(perform(async () => (await import("./commands/runs-repair.js")).cancel));
  runs
    .command("resume")
    .description("let failed, cancelled, stalled or delayed runs go on")
    .argument("<ids...>", IDS)
    .option("--queue <name>", "move them onto this queue")
    .option("--accept", "let stalled runs go on in spite of what was caught, and failed ones repeat atMostOnce steps")
    .addHelpText(
      "after",
      "\nExample:\n  perdure runs list --status failed --since 1h --all --ids | perdure runs resume -",
    )
    .action(perform(async () => (await import("./commands/runs-repair.js")).resume));
  runs
    .command("fork <id>")
    .description("start a new run from part of a journal, and print its id")
    .option("--from <operation>", "the first to do again: an id such as charge#2, a name or a seq (default: 0)")
    .option("--id <id>", "the fork's id")
    .option("--app-version <version>", "only workers of this version execute it")
    .option("--queue <name>", "its queue")
    .option("--partition <key>", "its partition")
    .action(perform(async () => (await import("./commands/runs-repair.js")).fork));
  runs
    .command("delete")
    .description("remove finished runs for good")
    .argument("<ids...>", IDS)
    .option("--children", "also their children, and theirs")
    .option("--force", "even if they or their parents are unfinished")
    .action(perform(async () => (await import("./commands/runs-repair.js")).remove));
}

function addSnapshots(runs: Command): void {
  runs
    .command("export <id>")
    .description("print a snapshot of a run and its children")
    .option("-o, --output <file>", "write it to this file")
    .action(perform(async () => (await import("./commands/runs-repair.js")).exportRun));
  runs
    .command("import")
    .description("store a snapshot's runs, all or none")
    .argument("<file>", "the snapshot; - is standard input")
    .action(perform(async () => (await import("./commands/runs-repair.js")).importRun));
}

export function addQueues(root: Command): void {
  const queues = root.command("queues").description("list, pause and change queues");
  const load = (): Promise<typeof import("./commands/queues.js")> => import("./commands/queues.js");
  addList(queues, "list the queues with their limits and load", load);
  queues
    .command("update <name>")
    .description('change limits; "none" turns one off')
    .option("--concurrency <number>", "the most runs and steps at once")
    .option("--worker-concurrency <number>", "the most on one worker")
    .option("--partition-concurrency <number>", "the most of one partition")
    .option("--rate-limit <starts/period>", "such as 100/1m or 2/minute")
    .option("--partition-rate-limit <starts/period>", "the same for each partition")
    .option("--exclusive", "a run keeps its slot until it ends")
    .option("--no-exclusive", "a run gives its slot up while it is suspended")
    .action(perform(async () => (await load()).update));
  addChanges(queues, load, {
    pause: "start no more of its runs and steps, and wake no run",
    resume: "end a pause",
    delete: "remove a queue that has no unfinished runs or waiting steps",
  });
}

export function addSchedules(root: Command): void {
  const schedules = root.command("schedules").description("list, pause and trigger schedules");
  const load = (): Promise<typeof import("./commands/schedules.js")> => import("./commands/schedules.js");
  addList(schedules, "list the schedules with their next ticks", load);
  schedules
    .command("trigger <name>")
    .description("start one run now, and print its id")
    .action(perform(async () => (await load()).trigger));
  schedules
    .command("backfill <name>")
    .description("start a run for each past tick that has none")
    .requiredOption("--from <when>", WHEN, past("--from"))
    .option("--to <when>", `${WHEN} (default: now)`, past("--to"))
    .action(perform(async () => (await load()).backfill));
  addChanges(schedules, load, {
    pause: "fire no more ticks",
    resume: "go on with the next tick",
    delete: "remove a schedule, and leave its runs",
  });
}

/** The group's name alone lists too. */
function addList(group: Command, description: string, load: () => Promise<{ list: Handler }>): void {
  const list = perform(async () => (await load()).list);
  group.command("list").description(description).action(list);
  // Its commands inherit the setting below, which is only for telling a misspelled one.
  group.hook("preSubcommand", (_, command) => void command.allowExcessArguments(false));
  group
    .helpCommand(true)
    .allowExcessArguments()
    .action(function () {
      if (this.args.length > 0) this.error(`unknown command '${this.args[0]}'. See perdure ${this.name()} --help.`);
      return list.call(this);
    });
}

function addChanges(group: Command, load: () => Promise<{ change: Handler }>, actions: Record<string, string>): void {
  for (const [action, description] of Object.entries(actions)) {
    group
      .command(`${action} <name>`)
      .description(description)
      .action(perform(async () => (await load()).change.bind(undefined, action as never)));
  }
}
