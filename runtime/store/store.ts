import type pg from "pg";
import type { Clock } from "../base/clock.js";
import { Cancellations } from "./repair/cancellations.js";
import { Claims } from "./dispatch/claims.js";
import type { Connection, Database, OpenOptions } from "./database.js";
import { Deadlocks } from "./limits/deadlocks.js";
import { ContestedStarts } from "./commit/contested-starts.js";
import { Deletions } from "./repair/deletions.js";
import { Forks } from "./repair/forks.js";
import { Journals } from "./commit/journals.js";
import { RunList } from "./runs/run-list.js";
import { Messages } from "./messaging/messages.js";
import { Hooks } from "./messaging/hooks.js";
import { Questions } from "./messaging/questions.js";
import { Queues } from "./dispatch/queues.js";
import { Resumptions } from "./repair/resumptions.js";
import { Schedules } from "./dispatch/schedules.js";
import { WaitLookups } from "./messaging/wait-lookups.js";
import { Snapshots } from "./repair/snapshots.js";
import { StepSlots } from "./limits/step-slots.js";
import { RunDetails } from "./runs/read-journal-and-history.js";
import { Transactions } from "./commit/user-transactions.js";
import { Workers } from "./dispatch/workers.js";
import { Workflows } from "./dispatch/workflow-settings.js";

/** Everything that perdure keeps, by subject. Every write is safe to repeat after a lost reply. */
export interface Store {
  readonly database: Database;
  readonly cancellations: Cancellations;
  readonly claims: Claims;
  readonly deadlocks: Deadlocks;
  readonly contestedStarts: ContestedStarts;
  readonly deletions: Deletions;
  readonly forks: Forks;
  readonly journals: Journals;
  readonly runList: RunList;
  readonly messages: Messages;
  readonly hooks: Hooks;
  readonly questions: Questions;
  readonly queues: Queues;
  readonly resumptions: Resumptions;
  readonly schedules: Schedules;
  readonly waitLookups: WaitLookups;
  readonly snapshots: Snapshots;
  readonly stepSlots: StepSlots;
  readonly runDetails: RunDetails;
  readonly transactions: Transactions;
  readonly workers: Workers;
  readonly workflows: Workflows;
}

export function storeOn(database: Database): Store {
  const cancellations = new Cancellations(database);
  const journals = new Journals(database);
  const workers = new Workers(database);
  const messages = new Messages(database);
  return {
    database,
    cancellations,
    claims: new Claims(database),
    deadlocks: new Deadlocks(database),
    contestedStarts: new ContestedStarts(database, journals, cancellations),
    deletions: new Deletions(database),
    forks: new Forks(database),
    journals,
    runList: new RunList(database, workers),
    messages,
    hooks: new Hooks(database, messages),
    questions: new Questions(database),
    queues: new Queues(database, workers),
    resumptions: new Resumptions(database),
    schedules: new Schedules(database, journals, cancellations),
    waitLookups: new WaitLookups(database),
    snapshots: new Snapshots(database),
    stepSlots: new StepSlots(database),
    runDetails: new RunDetails(database),
    transactions: new Transactions(database),
    workers,
    workflows: new Workflows(database),
  };
}

/** For reading while a user's transaction is open. On SQLite that has the store to itself, so the reads go through it. */
export function storeBeside(store: Store, open: Connection | undefined): Store {
  if (!open || store.database.dialect.name === "postgres") return store;
  return storeOn(Object.create(store.database, { query: { value: open.query.bind(open) } }) as Database);
}

export function isPostgres(source: string | pg.Pool): boolean {
  return typeof source !== "string" || /^postgres(ql)?:\/\//i.test(source);
}

/** Loads only the driver that is needed. */
export async function openDatabase(source: string | pg.Pool, options: OpenOptions, clock: Clock): Promise<Database> {
  if (isPostgres(source)) return (await import("./postgres/database.js")).openPostgres(source, options);
  return (await import("./sqlite/database.js")).openSqlite(source as string, options, clock);
}
