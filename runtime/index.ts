import "./engine/ambient/install.js";

export { map, wait, waitFirst, type WaitOptions } from "./api/concurrency.js";
export { configure, registerInstance } from "./api/definitions.js";
export { launch, shutdown } from "./api/lifecycle.js";
export { log } from "./api/log.js";
export { type Envelope, getEvent, receive, send, sendMany, type SendOptions, setEvent } from "./api/messages.js";
export { type QueueInfo, type QueueOptions, queues } from "./api/queues.js";
export { type CancelOptions, getRun, type Run } from "./api/run.js";
export type {
  HistoryEvent,
  JournalRange,
  OperationInfo,
  RunChange,
  RunFilter,
  RunInfo,
  WatchOptions,
} from "./api/run-info.js";
export type { DeleteOptions, ForkOptions, ResumeOptions } from "./api/run-repair.js";
export { runs } from "./api/runs.js";
export { type BackfillRange, type ScheduleInfo, type ScheduleOptions, schedules } from "./api/schedules.js";
export type { Snapshot } from "./api/snapshot-format.js";
export { start, type StartOptions } from "./api/start.js";
export { currentStep, step } from "./api/steps.js";
export { closeStream, readStream, type ReadStreamOptions, type StreamChunk, writeStream } from "./api/streams.js";
export { now, random, sleep, uuid } from "./api/time.js";
export { transaction } from "./api/transaction.js";
export { continueAsNew, type CurrentRun, currentRun, patched, shield } from "./api/workflow.js";
export { type ClassOptions, registerClass } from "./codec/index.js";
export type { Duration } from "./duration.js";
export type { StepInfo } from "./engine/attempt.js";
export { CancelledError, type ErrorCode, FatalError, PerdureError, RetryableError, TimeoutError } from "./errors.js";
export type { Limits } from "./limits.js";
export type { Logger } from "./logger.js";
export type { StepOptions, WorkflowOptions } from "./options.js";
export type { LaunchOptions } from "./settings.js";
export type { TransactionClient, TransactionOptions } from "./store/database.js";
export type { RunStatus } from "./store/records.js";
