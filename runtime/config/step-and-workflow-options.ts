import type { StandardSchemaV1 } from "@standard-schema/spec";
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  invalid,
} from "../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../base/duration.js";

/** How a step is run. Give these to `configure` or to `step`. */
export interface StepOptions<Args extends unknown[] = unknown[]> {
  /** The name in the journal. Default: the function's. */
  name?: string;
  /** How many more times the step is tried after it throws. Default: 0. */
  retries?: number;
  /** The wait before the first retry. Default: `"1s"`. */
  retryDelay?: Duration;
  /** What each wait is multiplied by to give the next; 1 keeps it constant. Default: 2. */
  backoff?: number;
  /** The longest wait between two attempts. Default: `"1h"`. */
  maxRetryDelay?: Duration;
  /** The part of each wait that is left to chance, from 0 to 1, so that steps that failed together spread out. True is 0.5. Default: 0. */
  jitter?: boolean | number;
  /** Return false to fail the step with this error though it has retries left. The first attempt is 1. */
  shouldRetry?(error: unknown, attempt: number): boolean | Promise<boolean>;
  /** How long one attempt may take. Then its signal is aborted, and it fails with a `TimeoutError`. Default: no limit. */
  timeout?: Duration;
  /** Whether cancelling the run aborts the step's signal at once, without waiting for it to end. Default: false. */
  preemptible?: boolean;
  /** Each attempt waits for a slot of this queue, under its limits over all workers. Default: none. */
  queue?: string;
  /** On a queue, the group that the step takes turns and shares the partition's limits with, such as a tenant. */
  partition?: string | ((...args: Args) => string);
  /**
   * For a service that takes no idempotency key. An attempt that is cut off or times out is not repeated: the step fails
   * with the code `IN_DOUBT`. It is retried only for a `RetryableError`, or if `shouldRetry` says so. Default: false.
   */
  atMostOnce?: boolean;
}

/** How a workflow is run. Give these to `configure`. */
export interface WorkflowOptions<Args extends unknown[] = unknown[]> {
  /** The name that runs are stored and recovered under. Default: the function's. */
  name?: string;
  /** Makes a run's id from its arguments. Starting an id again gives the existing run. Default: a new id each time. */
  id?: (...args: Args) => string;
  /** How long a run may take, across restarts and not counting time in a queue. Default: no limit. */
  timeout?: Duration;
  /** The queue that runs wait in. Default: none, and they start at once. */
  queue?: string;
  /** A Standard Schema (zod, valibot…) for the first argument, or a list of them, one for each argument. */
  input?: StandardSchemaV1 | readonly StandardSchemaV1[];
  /** Whether a run goes on after its worker died. If not, it fails, and its journal stays. Default: true. */
  recover?: boolean;
  /** How many recoveries in a row, with no progress between them, a run gets before it fails. Default: 50. */
  maxRecoveries?: number;
  /** With false nothing is journaled: after a crash the run is lost, or with `recover: true` starts over. Default: true. */
  durable?: boolean;
  /** Whether a run stalls where a replay would go wrong, instead of going on with a warning. Turn it on. Default: false. */
  strict?: boolean;
  /** How long clean-up may hold up a cancellation or a timeout, and how long it may take after one. Default: no limit. */
  cleanupTimeout?: Duration;
}

/** Checked options: only those that were given, with durations in milliseconds. */
export interface StepSettings extends StepOptions {
  retryDelay?: number;
  maxRetryDelay?: number;
  jitter?: number;
  timeout?: number;
}

export interface WorkflowSettings extends WorkflowOptions {
  timeout?: number;
  cleanupTimeout?: number;
  input?: StandardSchemaV1[];
}

export type Checks<T> = { [Key in keyof T]-?: (value: unknown, what: string) => T[Key] };

export const stepChecks: Checks<StepSettings> = {
  name: checkName,
  retries: (value, what) => checkInteger(value, what, 0),
  retryDelay: toMilliseconds,
  backoff: checkBackoff,
  maxRetryDelay: toMilliseconds,
  jitter: checkJitter,
  shouldRetry: asFunction,
  timeout: checkTimeout,
  preemptible: checkBoolean,
  queue: checkName,
  partition: checkPartition,
  atMostOnce: checkBoolean,
};

export const workflowChecks: Checks<WorkflowSettings> = {
  name: checkName,
  id: asFunction,
  timeout: checkTimeout,
  queue: checkName,
  input: checkSchemas,
  recover: checkBoolean,
  maxRecoveries: (value, what) => checkInteger(value, what, 0),
  durable: checkBoolean,
  strict: checkBoolean,
  cleanupTimeout: checkTimeout,
};

export function checkStepOptions(options: unknown, what: string): StepSettings {
  return checkEach(options, stepChecks, what);
}

export function checkWorkflowOptions(options: unknown, what: string): WorkflowSettings {
  return checkEach(options, workflowChecks, what);
}

/** An option that is `undefined` counts as not given, so that spreading the result never hides a default. */
function checkEach<T>(options: unknown, checks: Checks<T>, what: string): Partial<T> {
  const keys = Object.keys(checks) as (keyof T & string)[];
  checkOptions(options, keys, what);
  const checked: Partial<T> = {};
  for (const key of keys) {
    const value = (options as T | undefined)?.[key];
    if (value !== undefined) checked[key] = checks[key](value, `${key} in ${what}`);
  }
  return checked;
}

function asFunction<F>(value: unknown, what: string): F {
  checkFunction(value, what);
  return value as F;
}

function checkBackoff(value: unknown, what: string): number {
  if (typeof value === "number" && Number.isFinite(value) && value >= 1) return value;
  throw invalid(what, "a number of 1 or more", value);
}

function checkPartition(value: unknown, what: string): StepSettings["partition"] {
  if (typeof value === "function") return value as StepSettings["partition"];
  if (typeof value === "string") return checkName(value, what);
  throw invalid(what, "a string, or a function that makes one from the step's arguments", value);
}

function checkJitter(value: unknown, what: string): number {
  if (typeof value === "boolean") return value ? 0.5 : 0;
  if (typeof value === "number" && value >= 0 && value <= 1) return value;
  throw invalid(what, "true, false or a number from 0 to 1", value);
}

/** Elsewhere a timeout of zero often means none; here it would fail everything. */
function checkTimeout(value: unknown, what: string): number {
  const timeout = toMilliseconds(value, what);
  if (timeout === 0) throw invalid(what, "more than zero (leave it out for no limit)", value);
  return timeout;
}

function checkSchemas(value: unknown, what: string): StandardSchemaV1[] {
  return Array.from(Array.isArray(value) ? value : [value], (schema: Partial<StandardSchemaV1> | undefined) => {
    if (typeof schema?.["~standard"]?.validate === "function") return schema as StandardSchemaV1;
    throw invalid(what, "a Standard Schema, such as zod's or valibot's, or a list of them", schema);
  });
}
