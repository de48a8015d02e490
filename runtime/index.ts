import "./engine/globals/wrap-on-import.js";
import { checkProgram } from "./process/workflows/uncompiled/warning.js";

// Once the modules that load together with this one have shown whether they are compiled.
queueMicrotask(checkProgram);

export { map, wait, waitFirst, type WaitOptions } from "./api/workflows/concurrency.js";
export { configure, registerInstance } from "./api/configure.js";
export { launch, shutdown } from "./api/launch.js";
export { log } from "./api/workflows/log.js";
export {
  type Envelope,
  getEvent,
  receive,
  send,
  sendMany,
  type SendOptions,
  setEvent,
} from "./api/messaging/messages.js";
export { createHook, createWebhook, type Hook, type HookOptions, type Webhook } from "./api/messaging/hooks.js";
export { resumeHook, type ResumeHookOptions } from "./api/messaging/resume-hook.js";
export {
  defineRequest,
  type RequestDefinition,
  type RequestOptions,
  type SchemaArguments,
} from "./api/messaging/requests.js";
export { defineQuery, type QueryDefinition } from "./api/messaging/queries.js";
export type { StartIfMissing } from "./api/messaging/deliver-with-start.js";
export { until } from "./api/workflows/until.js";
export type { Inbox } from "./api/runs/read-inbox.js";
export { type QueueInfo, type QueueOptions, queues } from "./api/queues.js";
export { type CancelOptions, getRun, type Run } from "./api/runs/run-handle.js";
export type {
  HistoryEvent,
  JournalRange,
  OperationInfo,
  RunChange,
  RunFilter,
  RunInfo,
  WatchOptions,
} from "./api/runs/info-types.js";
export type { DeleteOptions, ForkOptions, ResumeOptions } from "./api/runs/repair-runs.js";
export { runs } from "./api/runs/runs.js";
export { type BackfillRange, type ScheduleInfo, type ScheduleOptions, schedules } from "./api/schedules.js";
export type { Snapshot } from "./api/snapshots/snapshot-format.js";
export { start, type StartOptions } from "./api/workflows/start.js";
export { currentStep, step } from "./api/workflows/steps.js";
export {
  closeStream,
  readStream,
  type ReadStreamOptions,
  type StreamChunk,
  writeStream,
} from "./api/messaging/streams.js";
export { now, random, sleep, uuid } from "./api/workflows/time.js";
export { transaction } from "./api/workflows/transaction.js";
export { continueAsNew, type CurrentRun, currentRun, patched, shield } from "./api/workflows/in-workflow-calls.js";
export { type ClassOptions, registerClass, registerSuperjson } from "./codec/index.js";
export type { Duration } from "./base/duration.js";
export type { StepInfo } from "./engine/steps/attempt.js";
export {
  CancelledError,
  type ErrorCode,
  FatalError,
  PerdureError,
  RetryableError,
  TimeoutError,
} from "./base/errors.js";
export type { TransactionOf } from "./integrations/databases/transaction-types.js";
export type { Limits } from "./base/limits.js";
export type { Logger } from "./base/logger.js";
export type { StepOptions, WorkflowOptions } from "./config/step-and-workflow-options.js";
export type { LaunchOptions } from "./config/settings.js";
export type { TransactionClient, TransactionOptions } from "./store/database.js";
export type { RunStatus } from "./store/records.js";
