import { quote } from "../arguments.js";
import type { Logger } from "../logger.js";
import type { ClaimedRun, ReplayEntry } from "../store/records.js";
import type { Operation } from "./operation.js";

/** A call that the journal has under one id, and that the code now makes under another. */
export interface Move {
  entry: Pick<ReplayEntry, "operation" | "location">;
  operation: Pick<Operation, "id" | "location">;
}

const warned = new WeakMap<Logger, Set<string>>();

/**
 * Ids count the calls of a name, so two calls of one step can trade places and still fit the journal, each with the
 * other's outcome. This keeps the entries and calls whose arguments did not agree. One such pair is a changed argument,
 * which is allowed; the same arguments turning up under another id are a move.
 */
export class MovedCalls {
  private readonly entries = new Map<string, Move["entry"]>();
  private readonly operations = new Map<string, Move["operation"]>();

  constructor(
    private readonly run: ClaimedRun,
    private readonly logger: Logger,
  ) {}

  /** The entry has the operation's id, and other arguments. */
  differ(entry: ReplayEntry, operation: Operation): Move | undefined {
    const recorded = keyOf(operation.name, entry.digest);
    const earlier = this.operations.get(recorded);
    const move = earlier ? { entry, operation: earlier } : this.repeats(operation);
    if (move) return move;
    this.entries.set(recorded, { operation: entry.operation, location: entry.location });
    this.operations.set(keyOf(operation.name, operation.digest), { id: operation.id, location: operation.location });
    this.warn(operation);
    return undefined;
  }

  /** Whether another call was given the entry with this operation's arguments. */
  repeats(operation: Operation): Move | undefined {
    const entry = this.entries.get(keyOf(operation.name, operation.digest));
    return entry && { entry, operation };
  }

  /** Once for each workflow and name: after a deploy it would be every run. */
  private warn({ name, id, location }: Operation): void {
    const { run, logger } = this;
    if (!warned.has(logger)) warned.set(logger, new Set());
    const seen = warned.get(logger)!;
    if (seen.size === seen.add(`${run.workflow} ${name}`).size) return;
    logger.warn(
      `Run ${quote(run.id)} of ${run.workflow} now calls ${id}${location ? ` (at ${location})` : ""} with other arguments ` +
        "than it was recorded with, and is given the recorded outcome. If it is another call than before, guard the " +
        "change with patched(). If the code is unchanged and the run is no fork, an argument is not deterministic: compute it in a step.",
    );
  }
}

function keyOf(name: string, digest: number | null): string {
  return `${digest} ${name}`;
}
