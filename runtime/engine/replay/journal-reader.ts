import type { ClaimedRun, ReplayEntry } from "../../store/records.js";
import type { Host } from "../host-interface.js";

/** Hands out a run's journal in order, reading it a page at a time. */
export class JournalReader {
  /** In a turn that has been executed before: the marks that `patched` left in it, and has not asked for again. */
  marks: ReplayEntry[] | undefined;
  private entries: ReplayEntry[] = [];
  private index = 0;
  private read = 0;
  private pageLength = 0;
  private reading = false;

  /** `onPage` gets false if the journal has been cut short, which only happens to a run that has changed hands. */
  constructor(
    private readonly run: ClaimedRun,
    private readonly host: Host,
    private readonly onPage: (found: boolean) => void,
  ) {}

  get upcoming(): ReplayEntry | undefined {
    return this.entries[this.index];
  }

  /**
   * Whether all of the next turn is at hand: its entry, if it has one, and the marks that `patched` left during it.
   * If not, the next page is on its way.
   */
  prepare(hasEntry: boolean): boolean {
    if (this.read >= this.run.length) return true;
    // The store reads a page while the one before it is replayed.
    if (!this.reading && this.entries.length - this.index <= this.pageLength) void this.readPage();
    for (let ahead = this.index + Number(hasEntry); ahead < this.entries.length; ahead++) {
      if (this.entries[ahead]!.kind !== "patch") return true;
    }
    if (!this.reading) void this.readPage();
    return false;
  }

  take(): ReplayEntry {
    return this.entries[this.index++]!;
  }

  /** Begins a turn that has been executed before, and says how many marks it has. */
  offerMarks(): number {
    this.marks = [];
    while (this.upcoming?.kind === "patch") this.marks.push(this.take());
    return this.marks.length;
  }

  /** Begins a turn that is executed for the first time. */
  leaveReplay(): void {
    this.marks = undefined;
  }

  /** Whether this turn had the mark. */
  claimMark(operation: string): boolean {
    const place = this.marks?.findIndex((entry) => entry.operation === operation) ?? -1;
    if (place >= 0) this.marks!.splice(place, 1);
    return place >= 0;
  }

  private async readPage(): Promise<void> {
    this.reading = true;
    const page = await this.host.readJournal(this.run.id, this.read).catch((): ReplayEntry[] => []);
    const whole = page.length > 0 && page.every((entry, offset) => entry.seq === this.read + offset);
    if (!whole) return this.onPage(false);
    this.entries = this.entries.slice(this.index).concat(page.slice(0, this.run.length - this.read));
    this.index = 0;
    this.read += page.length;
    this.pageLength = page.length;
    this.reading = false;
    this.onPage(true);
  }
}
