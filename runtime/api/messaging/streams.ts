import {
  checkBoolean,
  checkInteger,
  checkName,
  checkOptions,
  checkReference,
  invalid,
  quote,
} from "../../base/argument-checks.js";
import { decode, encode } from "../../codec/index.js";
import { currentAttempt, currentExecution, requireExecution } from "../../engine/current-context.js";
import { WriteTask } from "../../engine/operations/store-call-tasks.js";
import { PerdureError } from "../../base/errors.js";
import type { Chunk, Outcome, WaitResult } from "../../store/records.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore, failure, promising, VOID, waitFor } from "../store-calls.js";

/** Where `readStream` begins, and what it gives. */
export interface ReadStreamOptions {
  /** How many chunks to skip: the offset of the first one wanted. Default: 0. */
  from?: number;
  /** Gives a `StreamChunk` in place of each bare value. Default: false. */
  details?: boolean;
  /** With false, the read ends after what has been written so far. Default: true. */
  follow?: boolean;
  /** Ends a read that is waiting, outside workflows, by throwing the signal's reason. */
  signal?: AbortSignal;
}

/** A chunk of a stream, with where it came from. */
export interface StreamChunk<Value = unknown> {
  value: Value;
  /** Its place in the stream, from 0. */
  offset: number;
  /** The step that wrote it, such as `answer#1`; undefined if the workflow did. */
  step: string | undefined;
  /** Changes whenever that step begins again, after a failure or a crash. What it wrote before stays in the stream. */
  attemptId: string | undefined;
}

/** Appends a chunk to one of this run's streams, from the workflow or a step, and resolves once it is written. */
export function writeStream(key: string, chunk: unknown): Promise<void> {
  return promising(
    () => append("writeStream", key, encode(chunk, `a chunk of stream ${quote(String(key))}`)),
    () => `writeStream:${String(key)}`,
  );
}

/** Tells readers that nothing more will come. The end of the run does that too. */
export function closeStream(key: string): Promise<void> {
  return promising(
    () => append("closeStream", key, null),
    () => `closeStream:${key}`,
  );
}

function append(call: string, key: string, payload: string | null): Promise<void> {
  checkName(key, `The key given to ${call}()`);
  const errorIfClosed = (written: boolean): PerdureError | undefined =>
    written || payload === null
      ? undefined
      : new PerdureError("CONFLICT", `Stream ${quote(key)} is closed. Write to another key, or close it later.`);

  const attempt = currentAttempt();
  if (attempt) {
    attempt.refuseInTransaction(call);
    if (attempt.over) attempt.owner.usedLate?.(`${call}()`, attempt);
    // Outside a run a step is a plain call, and there is nobody to read.
    if (attempt.over || !attempt.owner.writeStream) return Promise.resolve();
    return attempt.owner.writeStream(key, payload, attempt.number).then((written) => {
      const error = errorIfClosed(written);
      if (error) throw error;
    });
  }
  const execution = requireExecution(call);
  return execution.ask(
    new WriteTask(execution, `${call}:${key}`, (task) => {
      if (payload !== null && execution.savedNotes.attemptsOf(task)?.failures === 0) return VOID;
      const error = errorIfClosed(execution.outbox.chunk({ key, payload, operation: task.id, attempt: 0 }));
      return error ? failure(error) : VOID;
    }),
  );
}

/** A run's stream, with each chunk's offset and the attempt of the step that wrote it. */
export function readStream<Value = unknown>(
  runId: string,
  key: string,
  options: ReadStreamOptions & { details: true },
): AsyncGenerator<StreamChunk<Value>, void>;
/** A run's stream, from any process: what has been written, then each new chunk, until it is closed or the run ends. */
export function readStream<Value = unknown>(
  runId: string,
  key: string,
  options?: ReadStreamOptions,
): AsyncGenerator<Value, void>;
export function readStream(runId: string, key: string, options?: ReadStreamOptions): AsyncGenerator<unknown, void> {
  const what = "the options of readStream()";
  checkReference(runId, "The id given to readStream()");
  checkReference(key, "The key given to readStream()");
  checkOptions(options, ["from", "details", "follow", "signal"], what);
  const { from = 0, details = false, follow = true, signal } = options ?? {};
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw invalid(`signal in ${what}`, "an AbortSignal", signal);
  return read(
    runId,
    key,
    checkInteger(from, `from in ${what}`, 0),
    checkBoolean(details, `details in ${what}`),
    checkBoolean(follow, `follow in ${what}`),
    signal,
  );
}

async function* read(
  runId: string,
  key: string,
  from: number,
  details: boolean,
  follow: boolean,
  abort: AbortSignal | undefined,
): AsyncGenerator<unknown, void> {
  const name = `readStream:${key}`;
  for (;;) {
    let atHand: Chunk[] | undefined;
    const interpret = (waitResult: WaitResult | undefined): Outcome => {
      if (waitResult?.kind === "stream") atHand = waitResult.chunks;
      return waitResult?.kind === "missing" ? failure(unknownRun(runId)) : VOID;
    };
    if (follow) await waitFor({ name, target: { kind: "stream", runId, key, from }, abort, interpret });
    // A workflow has to journal what it reads.
    const chunks = atHand && !currentExecution() ? atHand : await readPage(name, runId, key, from);
    // If the wait was over, and yet there is nothing, the run has ended, or the stream was closed before this offset.
    if (chunks.length === 0) return;
    for (const chunk of chunks) {
      if (chunk.payload === null) return;
      yield details ? describeChunk(chunk) : decode(chunk.payload);
    }
    from += chunks.length;
  }
}

function readPage(name: string, runId: string, key: string, from: number): Promise<Chunk[]> {
  return callStore(name, async ({ runtime: { store }, retry }) => {
    const page = await retry(() => store.waitLookups.readStream(runId, key, from));
    // A run that was deleted since the wait must not pass for one whose stream is over.
    if (page.length === 0 && !(await retry(() => store.journals.status(runId)))) throw unknownRun(runId);
    return page.map((chunk) => ({ ...chunk }));
  });
}

function describeChunk({ payload, position, operation, attempt, epoch }: Chunk): StreamChunk {
  const step = attempt > 0 ? operation : undefined;
  return { value: decode(payload!), offset: position, step, attemptId: step && `${step}/${epoch}.${attempt}` };
}
