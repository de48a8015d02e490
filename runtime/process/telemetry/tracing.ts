import {
  context,
  type Context,
  createTraceState,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { preview } from "../../codec/index.js";
import type { Operation } from "../../engine/operations/operation.js";
import type { ClaimedRun, Departure, NewRun } from "../../store/records.js";

// A span can't outlive a process, so a run's anchor is the short span of its start, which is stored with it. Its steps,
// its children's starts, and at the end one span for its whole length all hang from that, whichever worker makes them.

const tracer = trace.getTracer("perdure");

/** From a W3C `traceparent`, and after a space the `tracestate`, if there is one. */
function parentContext(stored: string): Context {
  const [traceparent = "", state] = stored.split(/ (.*)/s);
  const [, traceId = "", spanId = "", flags = "0"] = traceparent.split("-");
  const traceState = state ? createTraceState(state) : undefined;
  return trace.setSpanContext(ROOT_CONTEXT, {
    traceId,
    spanId,
    traceFlags: parseInt(flags, 16),
    traceState,
    isRemote: true,
  });
}

function attributesOf(run: Pick<NewRun | ClaimedRun, "id" | "workflow" | "queue">): Record<string, string | undefined> {
  return { "perdure.run.id": run.id, "perdure.workflow": run.workflow, "perdure.queue": run.queue ?? undefined };
}

/**
 * Gives a new run its place in the parent run's trace, or else the caller's. End the span only if the run is created:
 * one that is never ended is never exported, which keeps a replay from repeating it.
 */
export function traceStart(run: NewRun, parentTrace: string | undefined): Span | undefined {
  const parent = parentTrace === undefined ? context.active() : parentContext(parentTrace);
  const span = tracer.startSpan(
    `start ${run.workflow}`,
    { kind: SpanKind.PRODUCER, attributes: attributesOf(run) },
    parent,
  );
  if (!trace.isSpanContextValid(span.spanContext())) return undefined;
  const { traceId, spanId, traceFlags, traceState } = span.spanContext();
  run.trace = `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`;
  const state = traceState?.serialize();
  if (state) run.trace += ` ${state}`;
  return span;
}

/** One attempt of a step or a transaction. Its span is active inside, so the spans of what it calls hang from it. */
export function traceAttempt<T>(run: ClaimedRun, operation: Operation, work: () => Promise<T>): Promise<T> {
  if (run.trace === null) return work();
  const attributes = {
    ...attributesOf(run),
    "perdure.operation.id": operation.id,
    "perdure.attempt": operation.attempts,
  };
  return tracer.startActiveSpan(
    `${operation.kind} ${operation.name}`,
    { attributes },
    parentContext(run.trace),
    async (span) => {
      try {
        return await work();
      } catch (error) {
        span.recordException(error instanceof Error ? error : "a value that is not an error");
        span.setStatus({ code: SpanStatusCode.ERROR, message: error instanceof Error ? error.message : undefined });
        throw error;
      } finally {
        span.end();
      }
    },
  );
}

export function traceEnd(run: ClaimedRun, { status, payload }: Extract<Departure, { kind: "finish" }>): void {
  if (run.trace === null) return;
  const attributes = { ...attributesOf(run), "perdure.status": status };
  const options = { kind: SpanKind.CONSUMER, startTime: new Date(run.startedAt), attributes };
  const span = tracer.startSpan(`run ${run.workflow}`, options, parentContext(run.trace));
  if (status === "failed") {
    const { message } = Object(preview(payload)) as { message?: unknown };
    span.setStatus({ code: SpanStatusCode.ERROR, message: typeof message === "string" ? message : undefined });
  }
  span.end();
}
