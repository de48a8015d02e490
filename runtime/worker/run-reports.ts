import type { PerdureError } from "../base/errors.js";
import { decode } from "../codec/index.js";
import type { Finding } from "../engine/detection/finding-messages.js";
import type { SlotRequest } from "../engine/steps/slots/slot-interface.js";
import type { Services } from "../process/services.js";
import { Metrics } from "../process/telemetry/metrics.js";
import { traceEnd } from "../process/telemetry/tracing.js";
import { Warnings } from "../process/telemetry/warning-log.js";
import type { ClaimedRun, Departure } from "../store/records.js";

/** Tells what becomes of a worker's runs: to the log, to metrics and traces, and to callers in this process that wait. */
export class RunReports {
  readonly warnings: Warnings;
  private readonly metrics: Metrics;

  constructor(private readonly services: Services) {
    this.warnings = new Warnings(services.settings.logger, services.clock);
    this.metrics = new Metrics(services.store);
  }

  arrived(run: ClaimedRun): void {
    this.metrics.arrived(run);
  }

  gotSlot({ queue, since }: SlotRequest): void {
    this.metrics.gotSlot(queue, since, this.services.clock.now());
  }

  warned(run: ClaimedRun, finding: Finding): void {
    this.warnings.add(run, finding);
    this.metrics.warned(run, finding.kind);
  }

  /** With `defect`, the run has stalled on something that no worker with this code could get past. */
  departed(run: ClaimedRun, departure: Departure | undefined, defect: PerdureError | undefined): void {
    const { waitPoller, clock, settings } = this.services;
    this.metrics.departed(run, departure, clock.now());
    if (departure?.kind === "finish") {
      traceEnd(run, departure);
      waitPoller.ended(run.id, { kind: "end", at: clock.now(), status: departure.status, payload: departure.payload });
      return;
    }
    if (departure?.kind === "stall") settings.logger.error((decode(departure.payload) as Error).message);
    if (defect) waitPoller.disappoint(run.id, defect);
    waitPoller.touch(run.id);
  }

  close(): void {
    this.metrics.close();
  }
}
