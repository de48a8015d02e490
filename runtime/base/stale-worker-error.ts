// How the store turns away a worker that may know what the database has lost. See `store/commit/lost-commit-detection.ts`.
import { PerdureError } from "./errors.js";

/**
 * Why the store takes nothing from a worker.
 * - `unwitnessed`: the server has restarted or changed, and the worker has yet to find out whether it lost anything.
 * - `forgotten`: one of its runs lacks entries that were committed.
 * - `gone`: it was taken for dead, or has started over.
 */
export type Staleness = "unwitnessed" | "forgotten" | "gone";

/** An outage, until the worker's lease has settled the matter. For a worker that is gone, the end of the call. */
export class StaleWorkerError extends PerdureError {
  constructor(
    readonly worker: string,
    readonly staleness: Staleness,
  ) {
    super(
      staleness === "gone" ? "CANCELLED" : "STORE_UNAVAILABLE",
      staleness === "gone"
        ? "The run has moved to another worker."
        : "The database has restarted or changed, and this worker is checking that it has lost no commits.",
    );
  }
}

/** Not instanceof: the runtime may be that of another copy of the package. */
export function isStaleWorker(error: unknown): error is StaleWorkerError {
  return error instanceof PerdureError && "staleness" in error;
}
