import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { escapeControls } from "../../base/argument-checks.js";
import type { ClaimedRun } from "../../store/records.js";
import type { SavedNotes } from "../replay/saved-notes.js";
import type { Finding } from "./finding-messages.js";
import type { Host } from "../host-interface.js";
import type { Outbox } from "../outbox.js";

const ACCEPT =
  "To let the run go on as it is, use `perdure runs resume --accept`, or runs.resume(id, { accept: true }).";

/** Why a run stalled, kept for the next worker. */
interface Objection {
  reason: string;
  lasting?: boolean;
  /** Of one that holds for one build: the files of the code at fault, and a hash of their text. */
  files?: string[];
  hash?: string;
}

interface Parts {
  run: ClaimedRun;
  host: Host;
  strict: boolean;
  outbox: Outbox;
  savedNotes: SavedNotes;
  readonly closed: boolean;
  stall(reason: string): void;
}

/** What becomes of something that is caught in one run: a warning, or under `strict` a stall. */
export class Findings {
  private warned: Set<string> | undefined;

  constructor(private readonly parts: Parts) {}

  /** Says whether the run goes on. */
  raise(finding: Finding): boolean {
    return this.parts.strict ? this.insist(finding) : this.warn(finding);
  }

  /** For what is certainly wrong: the run stalls, strict or not, unless a person has accepted this. */
  insist(finding: Finding): boolean {
    const { outbox, closed } = this.parts;
    const key = keyOf(finding);
    if (this.isAccepted(finding)) return this.warn(finding);
    const reason = `${finding.reason} ${ACCEPT}`;
    if (!closed)
      outbox.note("objection", key, JSON.stringify({ reason, lasting: finding.lasting } satisfies Objection));
    else this.warn(finding);
    this.parts.stall(reason);
    return false;
  }

  isAccepted(finding: Finding): boolean {
    return this.parts.savedNotes.noteOf("accepted", keyOf(finding)) !== undefined;
  }

  /** In the log, the run's history and a metric. */
  warn(finding: Finding): true {
    const { run, host, outbox, closed } = this.parts;
    const key = keyOf(finding);
    if ((this.warned ??= new Set()).has(key)) return true;
    this.warned.add(key);
    if (!closed) outbox.warn(key, escapeControls(finding.reason));
    host.warn(run, finding);
    return true;
  }

  /**
   * For a stall that is harmful to reach, because the code sends a request or holds up the worker on its way there.
   * No worker with the same workflows and the same text in these files executes the run again.
   */
  barBuild(reason: string, files: string[]): void {
    const objection: Objection = { reason, files, hash: hashOf(files) };
    this.parts.outbox.note("objection", `build ${this.parts.host.build}`, JSON.stringify(objection));
  }

  /** Why the run is not to be executed here, from an earlier execution. */
  get standing(): string | undefined {
    const { run, host, strict, savedNotes } = this.parts;
    for (const { kind, key, value } of run.notes) {
      if (kind !== "objection" || savedNotes.noteOf("accepted", key) !== undefined) continue;
      const { reason, lasting, files = [], hash } = JSON.parse(value) as Objection;
      if (key === `build ${host.build}` ? hashOf(files) === hash : lasting && strict) return reason;
    }
    return undefined;
  }
}

function keyOf({ kind, subject }: Finding): string {
  return `${kind} ${subject.length > 200 ? createHash("sha256").update(subject).digest("hex") : subject}`;
}

function hashOf(files: string[]): string {
  const hash = createHash("sha256");
  for (const file of files) {
    try {
      hash.update(readFileSync(file));
    } catch {
      hash.update("unreadable");
    }
  }
  return hash.digest("hex").slice(0, 16);
}
