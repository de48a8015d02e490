// The commands and their help. What a command needs is imported only when it runs.
import { createRequire } from "node:module";
import { Command, Option } from "commander";
import { escapeControls, hint } from "../base/argument-checks.js";
import { allowEnvFile } from "../config/default-store.js";
import { duration, future, integer, repeated } from "./flags.js";
import { note } from "./output.js";
import { addQueues, addRuns, addSchedules, perform } from "./command-groups.js";

const EPILOGUE = `
The store is the one that the runtime would use: --database, else PERDURE_DATABASE_URL, else
perdure.config.json, else .perdure/perdure.db. If that is not there, PERDURE_DATABASE_URL in .env counts too.

Exit codes: 0 done; 1 the answer is no, as from a check that found something; 2 not carried out.
Set PERDURE_DEBUG=1 for stack traces.`;

export function program(): Command {
  const { version } = createRequire(import.meta.url)("perdure/package.json") as { version: string };
  const root = new Command("perdure")
    .description("Run, inspect and repair durable workflows.")
    .version(version)
    .option("--database <url>", "a postgres:// URL, or the path of a SQLite file")
    .option("--schema <name>", "the schema that holds perdure's tables")
    .option("--json", "answer in JSON")
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeErr: (text) => process.stderr.write(escapeControls(text)),
      outputError: (text) => note(`perdure: ${inOneLine(text)}`),
    })
    .hook("preAction", (command) => {
      if (command.opts().database === undefined) allowEnvFile();
    })
    .addHelpText("after", EPILOGUE);
  for (const add of [addInit, addWorker, addStart, addSend, addHook, addRequestAndQuery]) add(root);
  for (const add of [addRuns, addQueues, addSchedules, addCheck, addMigrate, addDashboard]) add(root);
  return root;
}

/** One of the parser's errors. The value of an unknown flag is left out, since it may be any kind of secret. */
function inOneLine(error: string): string {
  const line = error
    .replace(/^error: |\n$/g, "")
    .replace(/^(unknown option '[^=]*)=.*'/s, "$1'")
    .replace(/\n(?=\(Did)/, " ");
  // The parser suggests nothing for a flag with a value, nor for one as far off as --database-url.
  const flag = /^unknown option '(--[\w-]+)'$/.exec(line)?.[1];
  return flag === undefined ? line : `${line}.${hint(flag, ["--database", "--schema"])}`;
}

function addInit(root: Command): void {
  root
    .command("init")
    .description("set up this project's compiler or framework, and ESLint")
    .option("-p, --project <path>", "the tsconfig to edit", "tsconfig.json")
    .option("--no-eslint", "leave ESLint alone")
    .action(perform(async () => (await import("./init/init.js")).init));
}

function addWorker(root: Command): void {
  root
    .command("worker")
    .description("execute runs until SIGINT or SIGTERM")
    .argument("<module...>", "TypeScript or JavaScript, compiled or not, that loads your workflows")
    .option("--queue <name>", "of the queues, serve only this one (repeatable)", repeated)
    .option("--worker-id <label>", "the name under which people see this worker")
    .option("--app-version <version>", "the version of this code")
    .option(
      "--shutdown-timeout <duration>",
      "how long steps get to finish (default: 10s)",
      duration("--shutdown-timeout"),
    )
    .action(perform(async () => (await import("./commands/worker.js")).worker));
}

function addStart(root: Command): void {
  root
    .command("start")
    .description("start a run, and print its id")
    .argument("<workflow>", "the workflow's name")
    .argument("[arguments...]", "each JSON, or else plain text")
    .option("--input <file>", "a JSON array of the arguments; - is standard input")
    .option("--id <id>", "the run's id; starting it again gives the existing run")
    .option("--queue <name>", "the queue to wait in")
    .option("--priority <number>", "its priority in the queue", integer("--priority", -(2 ** 31)))
    .option("--partition <key>", "its partition of the queue")
    .option("--delay <when>", "a duration to wait, or a time to start at", future("--delay"))
    .option("--dedupe <key>", "give the unfinished run with this key, if there is one")
    .option("--on-conflict <action>", "join, fail or replace, if that key is taken, or with none the id")
    .option("--timeout <duration>", "how long the run may take", duration("--timeout"))
    .option("--instance <name>", "for a method, the registered object")
    .option("--force", "start it even if no worker has ever loaded the workflow")
    .option("--wait", "print the result in place of the id; exit 1 if the run fails")
    .addHelpText("after", `\nExample:\n  perdure start checkout '{"total":42}' --id order-17 --wait`)
    .action(perform(async () => (await import("./commands/start.js")).start));
}

function addSend(root: Command): void {
  root
    .command("send")
    .description("send a message to a run")
    .argument("<id>", "the run's id")
    .argument("[message]", "JSON, or else plain text")
    .option("--input <file>", "the message as JSON; - is standard input")
    .option("--topic <topic>", "the topic that receive() names")
    .option("--idempotency-key <key>", "send it only once for this key")
    .option("--to-forks", "also send it to the run's forks")
    .action(perform(async () => (await import("./commands/send.js")).send));
}

function addHook(root: Command): void {
  root
    .command("hook")
    .description("give a value to the hook that has a token")
    .argument("<token>", "perdure runs status shows a run's tokens")
    .argument("[value]", "JSON, or else plain text")
    .option("--input <file>", "the value as JSON; - is standard input")
    .option("--idempotency-key <key>", "give it only once for this key")
    .option(
      "--keep-for <duration>",
      "if no run has the token, keep the value for a hook to come",
      duration("--keep-for"),
    )
    .action(perform(async () => (await import("./commands/hooks-and-requests.js")).hook));
}

function addRequestAndQuery(root: Command): void {
  const add = (name: "request" | "query", description: string, timeout: string): Command =>
    root
      .command(name)
      .description(`${description}, and print the answer; exit 1 if that is an error`)
      .argument("<id>", "the run's id")
      .argument("<name>", `the ${name}'s name`)
      .argument("[arguments...]", "each JSON, or else plain text")
      .option("--input <file>", "a JSON array of the arguments; - is standard input")
      .option("--timeout <duration>", `how long to wait (default: ${timeout})`, duration("--timeout"))
      .action(perform(async () => (await import("./commands/hooks-and-requests.js"))[name]));
  add("request", "make a request of a run", "for ever").option(
    "--idempotency-key <key>",
    "make it only once for this key",
  );
  add("query", "have a worker query a run", "10s");
}

function addCheck(root: Command): void {
  root
    .command("check")
    .summary("find the runs that new code would stall")
    .description(
      "Replay every unfinished run, and a sample of the finished, against this code, executing no step and writing nothing. " +
        "Exits 1 if any could not go on, or is not deterministic.",
    )
    .argument("<module...>", "what you would give to perdure worker")
    .option("--workflow <name>", "check only its runs (repeatable)", repeated)
    .option("--queue <name>", "check only its runs (repeatable)", repeated)
    .option("--app-version <version>", "the version of this code, for runs that are pinned to one")
    .option("--unfinished-only", "replay no finished run")
    .option("--all", "list every run, not the first ten of each cause")
    .action(perform(async () => (await import("./commands/check.js")).check));
}

function addMigrate(root: Command): void {
  root
    .command("migrate")
    .description("create the store, or bring its tables up to date")
    .option("--sql", "print the SQL, and connect to nothing")
    .addOption(new Option("--dialect <name>", "print it for postgres or sqlite").implies({ sql: true }))
    .addOption(
      new Option("--from <format>", "print it for a store that has this format (default: 0, none)")
        .argParser(integer("--from", 0))
        .implies({ sql: true }),
    )
    .action(perform(async () => (await import("./commands/migrate.js")).migrate));
}

function addDashboard(root: Command): void {
  root
    .command("dashboard")
    .description("serve the dashboard, and print its address")
    .option("--host <address>", "where to listen; any but loopback needs a token (default: 127.0.0.1)")
    .option("--port <number>", "0 takes a free one (default: 7377)", integer("--port", 0))
    .addOption(new Option("--token <secret>", "what visitors must give").env("PERDURE_DASHBOARD_TOKEN"))
    .action(perform(async () => (await import("./commands/dashboard.js")).dashboard));
}
