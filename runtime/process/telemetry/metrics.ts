import { type BatchObservableCallback, metrics } from "@opentelemetry/api";
import type { ClaimedRun, Departure } from "../../store/records.js";
import type { Store } from "../../store/store.js";

const SECONDS = {
  unit: "s",
  advice: { explicitBucketBoundaries: [0.005, 0.025, 0.1, 0.5, 1, 5, 30, 300, 3600, 86_400] },
};

/** A worker's metrics. They go to the meter provider that is registered when it is launched, and cost nothing without one. */
export class Metrics {
  private readonly meter = metrics.getMeter("perdure");
  private readonly duration = this.meter.createHistogram("perdure.run.duration", {
    ...SECONDS,
    description: "From a run's first execution to its end.",
  });
  private readonly latency = this.meter.createHistogram("perdure.queue.latency", {
    ...SECONDS,
    description: "How long a run waited in its queue before it began.",
  });
  private readonly stepLatency = this.meter.createHistogram("perdure.queue.step_latency", {
    ...SECONDS,
    description: "How long an attempt of a step waited for its slot.",
  });
  private readonly recoveries = this.meter.createCounter("perdure.run.recoveries", {
    description: "Interrupted runs taken over.",
  });
  private readonly stalls = this.meter.createCounter("perdure.run.stalls", {
    description: "Runs that could not be replayed.",
  });
  private readonly warnings = this.meter.createCounter("perdure.run.warnings", {
    description: "Things caught in runs that went on.",
  });
  private readonly depth = this.meter.createObservableGauge("perdure.queue.depth", {
    description: "Runs and steps waiting for a slot.",
  });

  constructor(private readonly store: Store) {
    this.meter.addBatchObservableCallback(this.observe, [this.depth]);
  }

  arrived(run: ClaimedRun): void {
    if (run.interrupted) this.recoveries.add(1, { "perdure.workflow": run.workflow });
    if (run.fresh && run.queue !== null)
      this.latency.record(seconds(run.readyAt, run.startedAt), { "perdure.queue": run.queue });
  }

  gotSlot(queue: string, since: number, now: number): void {
    this.stepLatency.record(seconds(since, now), { "perdure.queue": queue });
  }

  departed(run: ClaimedRun, departure: Departure | undefined, now: number): void {
    if (departure?.kind === "stall") this.stalls.add(1, { "perdure.workflow": run.workflow });
    if (departure?.kind !== "finish") return;
    this.duration.record(seconds(run.startedAt, now), {
      "perdure.workflow": run.workflow,
      "perdure.status": departure.status,
    });
  }

  warned(run: ClaimedRun, kind: string): void {
    this.warnings.add(1, { "perdure.workflow": run.workflow, "perdure.kind": kind });
  }

  close(): void {
    this.meter.removeBatchObservableCallback(this.observe, [this.depth]);
  }

  private readonly observe: BatchObservableCallback = async (result) => {
    for (const { name, queued, steps } of await this.store.queues.list())
      result.observe(this.depth, queued + steps.queued, { "perdure.queue": name });
  };
}

function seconds(from: number, to: number): number {
  return Math.max(0, to - from) / 1000;
}
