import type { AttemptNote, ClaimedRun, Note } from "../../store/records.js";
import { deriveUuid, rootOf } from "./derived-values.js";
import type { Operation } from "../operations/operation.js";

/** What an operation keeps from one execution of its run to the next, before it has an entry. */
export class SavedNotes {
  private notes: Map<string, string> | undefined;
  private byStep: Map<string, [string, string][]> | undefined;
  private cuts: Note[] | undefined;

  constructor(private readonly run: ClaimedRun) {}

  /** How many of its entries the run took over as a fork. */
  get inherited(): number {
    return Number(this.noteOf("forked", "length") ?? 0);
  }

  noteOf(kind: Note["kind"], key: string): string | undefined {
    if (this.run.notes.length === 0) return undefined;
    this.notes ??= new Map(this.run.notes.map((note) => [`${note.kind} ${note.key}`, note.value]));
    return this.notes.get(`${kind} ${key}`);
  }

  /** The notes of kind `key` whose keys begin with this, without it. */
  keyNotes(prefix: string): [string, string][] {
    if (!this.byStep) {
      this.byStep = new Map();
      for (const { kind, key, value } of this.run.notes) {
        const step = key.slice(0, prefix.length);
        const note: [string, string] = [key.slice(prefix.length), value];
        if (kind === "key" && !this.byStep.get(step)?.push(note)) this.byStep.set(step, [note]);
      }
    }
    return this.byStep.get(prefix) ?? [];
  }

  attemptsOf(operation: Operation): AttemptNote | undefined {
    if (this.run.notes.length === 0) return undefined;
    const noted = this.noteOf("attempt", operation.id);
    const note = noted === undefined ? undefined : (JSON.parse(noted) as AttemptNote);
    return (note?.round ?? 0) === this.roundOf(operation) ? note : undefined;
  }

  /** The note of an operation that no earlier execution has begun. */
  firstAttempt(operation: Operation, now: number): AttemptNote {
    return { failures: 0, startedAt: now, round: this.roundOf(operation) || undefined };
  }

  /** The same whenever this operation of this run is executed, and for no other. */
  keyOf(operation: Operation): string {
    return deriveUuid(rootOf(this.run.seed), "key", this.run.id, operation.id, String(this.roundOf(operation) || ""));
  }

  /** Past a point where a resume cut the journal, an id may have belonged to another call. This tells the two apart. */
  roundOf(operation: Operation): number {
    if (this.run.notes.length === 0) return 0;
    this.cuts ??= this.run.notes.filter(({ kind }) => kind === "round");
    const cuts = this.cuts.filter((cut) => Number(cut.key) <= operation.askedAfter);
    return cuts.reduce((sum, cut) => sum + Number(cut.value), 0);
  }
}
