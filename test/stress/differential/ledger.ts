// The outside world of a generated program, and how two records of it are compared.
import { existsSync, readFileSync, rmSync } from "node:fs";

export interface Posting {
  kind: string;
  label: string;
  /** As JSON, taken when the bank was called. */
  details: string;
  key: string;
  /** Milliseconds since the run began. */
  at: number;
  /** The call began after the worker knew of a cancellation. */
  late?: boolean;
}

/** What "./bank.js" exports to a program. */
export interface Bank {
  post(kind: string, label: string, details: unknown[], key: string): Promise<unknown>;
  /** Fails a step's first attempt, after its effects. Plain code has no retries, so there it takes as long as one. */
  acknowledge(attempt: number): Promise<void>;
  pause(): Promise<unknown>;
  retryDelay: number;
  auditFile: string;
}

/** How an execution of a program went. */
export interface Observation {
  /** Every call that reached the bank, repeats too. */
  postings: Posting[];
  status: string;
  /** The result, or the error's message. */
  value: unknown;
  startedAt: number;
  /** Warnings, and the reasons of stalls. */
  notices: string[];
}

export const isUnfinished = ({ status }: { status: string }) => !["completed", "failed", "cancelled"].includes(status);

export function receiptFor({ kind, label, details }: Pick<Posting, "kind" | "label" | "details">) {
  return { kind, label, details: JSON.parse(details) };
}

export async function acknowledge(attempt: number) {
  if (attempt === 1) throw new Error("The connection was reset");
}

/** The lines that a program has appended to its file, as effects that no key protects. Removes the file. */
export function takeAudit(file: string): Posting[] {
  if (!existsSync(file)) return [];
  const lines = readFileSync(file, "utf8").split("\n").slice(0, -1);
  rmSync(file);
  return lines.map((label, index) => ({ kind: "audit", label, details: "[]", key: `line ${index}`, at: 0 }));
}

const describe = ({ kind, label, details }: Posting) => `${kind} ${label} ${details}`;

export interface Fault {
  kind: string;
  detail: string;
}

/** As a bank does, it books the first posting under each key and drops the others. */
export function book(postings: Posting[]): { effects: Posting[]; fault?: Fault } {
  const byKey = new Map<string, Posting>();
  const labels = new Set<string>();
  let fault: Fault | undefined;
  for (const posting of postings) {
    const first = byKey.get(posting.key);
    if (first && describe(first) !== describe(posting)) {
      fault ??= { kind: "key reused", detail: `${describe(posting)} has the key of ${describe(first)}` };
    }
    if (first) continue;
    byKey.set(posting.key, posting);
    const name = `${posting.kind} ${posting.label}`;
    if (labels.has(name)) fault ??= { kind: "effect repeated", detail: `${name} was made under two keys` };
    labels.add(name);
  }
  return { effects: [...byKey.values()], fault };
}

/** Each stretch of effects from one fork, sorted by branch. Within a branch their order stays. */
function inBranchOrder(effects: Posting[]) {
  const forkOf = ({ label }: Posting) => (label.includes("|") ? label.slice(0, label.indexOf("|")) : undefined);
  const branchOf = ({ label }: Posting) => label.replace(/(\|[^/|]*)[^|]*$/, "$1");
  const stretches: Posting[][] = [];
  for (const effect of effects) {
    const last = stretches.at(-1);
    if (last && forkOf(effect) !== undefined && forkOf(effect) === forkOf(last[0]!)) last.push(effect);
    else stretches.push([effect]);
  }
  return stretches.flatMap((stretch) => stretch.sort((a, b) => branchOf(a).localeCompare(branchOf(b))));
}

/**
 * The effects and the ending as lines that are equal for two executions that agree. Random values are numbered as they
 * appear. On a virtual clock times count from the run's start; on a real one, from the first use of the same reading.
 */
export function comparable({ postings, status, value, startedAt }: Observation, clock: "virtual" | "real") {
  const references = new Map<string, number>();
  const readings = new Map<string, number>();
  const normalise = (text: string) =>
    text
      .replace(/ref\(.*?\)/g, (reference) => {
        if (!references.has(reference)) references.set(reference, references.size + 1);
        return `ref(${references.get(reference)})`;
      })
      .replace(/time\((.*?), (\d+)\)/g, (_, reading: string, time: string) => {
        if (!readings.has(reading)) readings.set(reading, clock === "real" ? Number(time) : startedAt);
        return `time(${reading}, +${Number(time) - readings.get(reading)!})`;
      });
  const effects = inBranchOrder(book(postings).effects);
  return {
    effects: effects.map((effect) => normalise(describe(effect))),
    times: effects.map((effect) => `${effect.kind} ${effect.label} at +${clock === "real" ? 0 : effect.at}`),
    ending: normalise(`${status} ${JSON.stringify(value)}`),
  };
}
