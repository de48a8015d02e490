import { quote } from "../base/argument-checks.js";
import type { Clock } from "../base/clock.js";
import type { FailedClaim } from "../store/dispatch/claims.js";
import type { Retrier } from "../process/store-retrier.js";

/** How long a run or a line is left alone after the store has refused to let it be claimed. */
const REST = 3000;

/** A queue, or null for the runs that are on none. */
type Line = string | null;

/**
 * Keeps a claim that the store refuses from holding up others. A line's claims are halved until the one run that is
 * refused is found, which is then passed over for a while. A refusal that is no run's rests the whole line.
 */
export class FailedClaims {
  private readonly sizes = new Map<Line, number>();
  private readonly lines = new Map<Line, number>();
  private readonly runs = new Map<string, number>();

  constructor(
    private readonly clock: Clock,
    private readonly retrier: Retrier,
  ) {}

  get passedOver(): string[] {
    for (const [id, until] of this.runs) if (until <= this.clock.now()) this.runs.delete(id);
    return [...this.runs.keys()];
  }

  /** How many runs to ask the line for. */
  most(line: Line, wanted: number): number {
    if (this.clock.now() < (this.lines.get(line) ?? 0)) return 0;
    return Math.min(wanted, this.sizes.get(line) ?? wanted);
  }

  granted(line: Line): void {
    this.sizes.delete(line);
    this.lines.delete(line);
  }

  refused(line: Line, error: FailedClaim): void {
    const { runs } = error;
    if (runs.length > 1) return void this.sizes.set(line, Math.ceil(runs.length / 2));
    const [run] = runs;
    if (run === undefined) this.lines.set(line, this.clock.now() + REST);
    else this.runs.set(run, this.clock.now() + REST);
    const from = line === null ? "" : ` from queue ${quote(line)}`;
    this.retrier.warn(error, `a claim${run === undefined ? "" : ` of run ${quote(run)}`}${from}`);
  }
}
