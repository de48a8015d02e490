import { hostname } from "node:os";
import type { Pool } from "pg";
import { checkBoolean, checkInteger, checkName, checkOptions, invalid } from "../base/argument-checks.js";
import { place, readConfigFile, type Source } from "./config-file.js";
import { checkDatabase } from "./database-address.js";
import { type Duration, toMilliseconds } from "../base/duration.js";
import { PerdureError } from "../base/errors.js";
import { defaultLimits, type Limits } from "../base/limits.js";
import { checkLogger, defaultLogger, type Logger } from "../base/logger.js";
import {
  type Checks,
  stepChecks,
  type StepOptions,
  type StepSettings,
  workflowChecks,
  type WorkflowOptions,
  type WorkflowSettings,
} from "./step-and-workflow-options.js";
import { DEFAULT_STORE, lookForStore } from "./default-store.js";

export type { Logger };

/** Each setting comes from here, else from the environment, else from `perdure.config.json`, else is the default. */
export interface LaunchOptions {
  /**
   * A `postgres://` URL, a `pg.Pool`, or the path of a SQLite file (`":memory:"` keeps nothing). Of a pool, perdure
   * takes the settings, and opens connections of its own.
   * `PERDURE_DATABASE_URL`. Default: `.perdure/perdure.db`.
   */
  database?: string | Pool;
  /** The Postgres schema that holds perdure's tables. `PERDURE_SCHEMA`. Default: `"perdure"`. */
  schema?: string;
  /** With false, this process is a client: it starts, signals and reads runs, and executes none. Default: true. */
  worker?: boolean;
  /** A label for this worker, for people to read. `PERDURE_WORKER_ID`. Default: the host's name and the process id. */
  workerId?: string;
  /** The version of your code, recorded on the runs that it starts. `PERDURE_APP_VERSION`. */
  appVersion?: string;
  /** How long a frozen or cut-off worker keeps its runs; at least 500 ms. `PERDURE_LEASE`. Default: `"30s"`. */
  lease?: Duration;
  /** How long a run that only waits stays in memory. Default: `"2s"`. */
  suspendAfter?: Duration;
  /** The queues that this worker serves. Default: all. */
  queues?: readonly string[];
  /** How long finished runs are kept. Default: for good. */
  retention?: Duration;
  /** The public URL at which `webhookHandler` is mounted. A webhook's `url` begins with it. `PERDURE_WEBHOOK_URL`. */
  webhookUrl?: string;
  /** The most that is accepted in a value, a name and a journal. */
  limits?: Partial<Limits>;
  /** Where perdure's messages go. Default: warnings and errors to standard error. */
  logger?: Logger;
  /** Options for every workflow and every step. `configure` overrides them. */
  defaults?: {
    workflow?: Omit<WorkflowOptions, "name" | "id" | "input">;
    step?: Omit<StepOptions, "name">;
  };
}

/** Durations are in milliseconds. */
export interface Settings {
  /** A pool, a `postgres://` or `postgresql://` URL, `:memory:` or an absolute path. */
  database: string | Pool;
  /** What to tell the user on opening the store, where it may not be the one that they meant. */
  notices: string[];
  schema: string;
  worker: boolean;
  workerId: string;
  appVersion: string | undefined;
  lease: number;
  suspendAfter: number;
  queues: string[] | undefined;
  retention: number | undefined;
  /** With no slash at its end. */
  webhookUrl: string | undefined;
  limits: Limits;
  logger: Logger;
  defaults: { workflow: WorkflowSettings; step: StepSettings };
}

/** A check for one setting, or a group of settings that are merged one by one. */
type Shape = { [key: string]: Shape | ((value: unknown, what: string) => unknown) };

const SHORTEST_LEASE = 500;

const VARIABLES: Record<string, string> = {
  database: "PERDURE_DATABASE_URL",
  schema: "PERDURE_SCHEMA",
  workerId: "PERDURE_WORKER_ID",
  appVersion: "PERDURE_APP_VERSION",
  lease: "PERDURE_LEASE",
  webhookUrl: "PERDURE_WEBHOOK_URL",
};

/** The upper ends are what a JavaScript string, the call stack and a Postgres index can hold. */
const limitChecks: Checks<Limits> = {
  payload: between(1, 256 * 1024 * 1024),
  nesting: between(1, 1000),
  name: between(1, 1024),
  entries: (value, what) => checkInteger(value, what, 1),
  webhookBody: between(1, 256 * 1024 * 1024),
};

const shape: Shape & Record<Exclude<keyof Settings, "database" | "notices">, unknown> = {
  schema: checkSchema,
  worker: checkBoolean,
  workerId: checkName,
  appVersion: checkName,
  lease: checkLease,
  suspendAfter: toMilliseconds,
  queues: checkQueues,
  retention: toMilliseconds,
  webhookUrl: checkWebhookUrl,
  limits: limitChecks,
  logger: checkLogger,
  defaults: {
    workflow: { ...workflowChecks, name: refuseDefault, id: refuseDefault, input: refuseDefault },
    step: { ...stepChecks, name: refuseDefault },
  },
};

/** Every source is checked in full, even where a stronger one overrides it. */
export function resolveSettings(options: LaunchOptions | undefined): Settings {
  const settings: Settings = {
    database: checkDatabase(DEFAULT_STORE, "The default database"),
    notices: [],
    schema: "perdure",
    worker: true,
    workerId: `${hostname()}-${process.pid}`,
    appVersion: undefined,
    lease: 30_000,
    suspendAfter: 2000,
    queues: undefined,
    retention: undefined,
    webhookUrl: undefined,
    limits: { ...defaultLimits },
    logger: defaultLogger,
    defaults: { workflow: {}, step: {} },
  };
  const launch: Source = { values: options, locate: (path) => place(path, "the options of launch()") };
  const database = (value: unknown, what: string): unknown => {
    settings.notices = [];
    return checkDatabase(value, what, (notice) => settings.notices.push(notice));
  };
  const [file, environment] = [readConfigFile(), readEnvironment()];
  const found = (databaseIn(launch) ?? databaseIn(environment)) === undefined ? lookForStore(databaseIn(file)) : {};
  for (const source of [file, found.source, environment, launch]) {
    if (source?.values !== undefined) merge(settings, source.values, { database, ...(shape as Shape) }, source, []);
  }
  if (found.notice !== undefined) settings.notices.push(found.notice);
  return settings;
}

function databaseIn(source: Source | undefined): unknown {
  return (source?.values as LaunchOptions | null | undefined)?.database;
}

function merge(target: object, values: unknown, group: Shape, source: Source, path: string[]): void {
  const known = Object.keys(group);
  if (Object.prototype.toString.call(values) !== "[object Object]")
    throw invalid(source.locate(path), "an object", values);
  const merged = target as Record<string, unknown>;
  for (const [key, value] of Object.entries(values as object)) {
    const here = [...path, key];
    // An unknown key is reported at its own line, but under its group's name.
    if (!known.includes(key)) checkOptions({ [key]: value }, known, source.locate(path, here));
    const check = group[key]!;
    if (value === undefined) continue;
    if (typeof check === "function") merged[key] = check(value, source.locate(here));
    else merge(merged[key] as object, value, check, source, here);
  }
}

/** A variable that is empty counts as unset. */
function readEnvironment(): Source {
  const values = Object.entries(VARIABLES).map(([key, name]) => [key, process.env[name]?.trim() || undefined]);
  return { values: Object.fromEntries(values), locate: ([key]) => `The environment variable ${VARIABLES[key!]}` };
}

function checkSchema(value: unknown, what: string): string {
  if (typeof value === "string" && /^(?!pg_)[A-Za-z_]\w{0,49}$/.test(value)) return value;
  throw invalid(what, "at most 50 letters, digits and underscores that don't begin with a digit or pg_", value);
}

function checkLease(value: unknown, what: string): number {
  const lease = toMilliseconds(value, what);
  if (lease < SHORTEST_LEASE) throw invalid(what, `at least ${SHORTEST_LEASE} ms`, value);
  return lease;
}

function checkWebhookUrl(value: unknown, what: string): string {
  if (typeof value === "string" && /^https?:\/\/[^\s?#]+$/i.test(value) && URL.canParse(value))
    return value.replace(/\/+$/, "");
  throw invalid(what, 'an http or https URL with no query, such as "https://example.com/webhooks"', value);
}

function checkQueues(value: unknown, what: string): string[] {
  if (!Array.isArray(value)) throw invalid(what, "a list of queues' names", value);
  return [...new Set(Array.from(value, (name) => checkName(name, `Each of ${what}`)))];
}

function between(min: number, max: number): (value: unknown, what: string) => number {
  return (value, what) => {
    if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
    throw invalid(what, `a whole number from ${min} to ${max}`, value);
  };
}

function refuseDefault(_value: unknown, what: string): never {
  throw new PerdureError("INVALID_ARGUMENT", `${what} can't have a default. Set it on one function with configure().`);
}
