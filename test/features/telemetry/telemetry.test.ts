import { AsyncLocalStorage } from "node:async_hooks";
import { context, createTraceState, metrics, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { configure, currentStep, getRun, log, queues, receive, send, start, step, transaction } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

const exporter = new InMemorySpanExporter();
trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
const tracer = trace.getTracer("test");
let reader: Reader;

beforeEach(() => {
  exporter.reset();
  metrics.disable();
  reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
});

async function points(name: string) {
  const { resourceMetrics } = await reader.collect();
  const metric = resourceMetrics.scopeMetrics
    .flatMap((scope) => scope.metrics)
    .find((one) => one.descriptor.name === name);
  return metric?.dataPoints.map(({ attributes, value }) => [
    attributes,
    typeof value === "number" ? value : value.count,
  ]);
}

async function charge() {
  "use step";
  tracer.startSpan("http").end();
  if (currentStep().attempt === 1) throw new Error("busy");
}
configure(charge, { retries: 1, retryDelay: 1 });

async function onLine() {
  "use workflow";
  await step({ name: "limited", queue: "line" }, () => {});
}

async function approval() {
  "use workflow";
  await receive();
  await transaction("book", async () => {});
}
configure(approval, { queue: "approvals", id: () => "approval" });

async function order() {
  "use workflow";
  log.warn("charging");
  await charge();
  log.warn("charged");
  await approval();
  log.warn("approved");
}

async function refused() {
  "use workflow";
  throw new Error("no stock");
}

const hang = { entered: false, blocks: true };
async function hanging() {
  "use workflow";
  await step("hang", () => ((hang.entered = true), hang.blocks ? new Promise(() => {}) : undefined));
}

function foreign() {
  return new Promise((resolve) => setTimeout(resolve, 1));
}
async function careless() {
  "use workflow";
  await foreign();
}

const tenant = new AsyncLocalStorage<string>();
async function whoami() {
  "use workflow";
  return [await step("first", () => tenant.getStore()), await step("second", () => tenant.getStore())];
}

onBothStores(
  "telemetry",
  (store) => {
    test("one trace spans a queued child and a restart, and replay repeats no span and no log line", async () => {
      await queues.define("approvals");
      const request = tracer.startSpan("request");
      await context.with(trace.setSpan(context.active(), request), () => start(order, [], { id: "order" }));
      request.end();
      await untilStatus("approval", "suspended");
      await store.relaunch();
      await send("approval", true);
      await getRun("order").result();

      const spans = exporter.getFinishedSpans();
      const names = new Map(spans.map((span) => [span.spanContext().spanId, span.name]));
      expect(spans.map((span) => `${names.get(span.parentSpanContext?.spanId ?? "")} > ${span.name}`).sort()).toEqual([
        "request > start order",
        "start approval > run approval",
        "start approval > transaction book",
        "start order > run order",
        "start order > start approval",
        "start order > step charge",
        "start order > step charge",
        "step charge > http",
        "step charge > http",
        "undefined > request",
      ]);
      expect(new Set(spans.map((span) => span.spanContext().traceId)).size).toBe(1);
      expect(spans.filter((span) => span.name === "step charge").map((span) => span.status.message)).toEqual([
        "busy",
        undefined,
      ]);
      expect(store.logs).toEqual(["charging", "charged", "approved"]);
    });

    test("an incoming tracestate reaches every span, through the store", async () => {
      await queues.define("approvals");
      const state = "congo=t61-rc WkgMzE,rojo=00f0";
      const incoming = { traceId: "a".repeat(32), spanId: "b".repeat(16), traceFlags: 1, isRemote: true };
      const parent = trace.setSpanContext(context.active(), { ...incoming, traceState: createTraceState(state) });
      const run = await context.with(parent, () => start(order, []));
      await untilStatus("approval", "suspended");
      await send("approval", true);
      await run.result();
      const states = exporter.getFinishedSpans().map((span) => span.spanContext().traceState?.serialize());
      expect(states).toEqual(Array(9).fill(state));
    });

    test("a failed run's span has its error", async () => {
      await expect(refused()).rejects.toThrow("no stock");
      const span = exporter.getFinishedSpans().find(({ name }) => name === "run refused");
      expect(span?.status).toEqual({ code: SpanStatusCode.ERROR, message: "no stock" });
    });

    test("metrics count the steps that wait for slots, and how long they did", async () => {
      await queues.define("line");
      await queues.pause("line");
      const run = await start(onLine, []);
      await eventually(async () =>
        expect(await points("perdure.queue.depth")).toEqual([[{ "perdure.queue": "line" }, 1]]),
      );
      await queues.resume("line");
      await run.result();
      expect(await points("perdure.queue.step_latency")).toEqual([[{ "perdure.queue": "line" }, 1]]);
    });

    test("metrics count queue depth, latency, durations, recoveries and stalls", async () => {
      await queues.define("line");
      await queues.pause("line");
      const queued = await Promise.all([1, 2].map(() => start(whoami, [], { queue: "line" })));
      expect(await points("perdure.queue.depth")).toEqual([[{ "perdure.queue": "line" }, 2]]);
      await queues.resume("line");
      await Promise.all(queued.map((run) => run.result()));
      expect(await points("perdure.queue.latency")).toEqual([[{ "perdure.queue": "line" }, 2]]);
      expect(await points("perdure.run.duration")).toEqual([
        [{ "perdure.workflow": "whoami", "perdure.status": "completed" }, 2],
      ]);

      Object.assign(hang, { entered: false, blocks: true });
      const run = await start(hanging, []);
      await eventually(() => expect(hang.entered).toBe(true));
      hang.blocks = false;
      await store.relaunch();
      await run.result();
      expect(await points("perdure.run.recoveries")).toEqual([[{ "perdure.workflow": "hanging" }, 1]]);

      await untilStatus((await start(careless, [])).id, "stalled");
      await eventually(async () =>
        expect(await points("perdure.run.stalls")).toEqual([[{ "perdure.workflow": "careless" }, 1]]),
      );
    });

    test("a caller's async context reaches no step, though runs share their commits", async () => {
      const results = await Promise.all(["a", "b", "c"].map((name) => tenant.run(name, whoami)));
      expect(results).toEqual(Array(3).fill([undefined, undefined]));
    });
  },
  { suspendAfter: 20 },
);
