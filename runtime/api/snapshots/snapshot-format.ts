import { createHash } from "node:crypto";
import { quote } from "../../base/argument-checks.js";
import { preview } from "../../codec/index.js";
import { PerdureError } from "../../base/errors.js";
import { RULES, type RunStatus } from "../../store/records.js";
import {
  DROPPED_ENTRY,
  type Fields,
  fieldsAt,
  PARTS,
  partsAt,
  QUEUE,
  type Row,
  RUN,
  type RunRow,
  SNAPSHOT_VERSION,
  type Tree,
} from "../../store/repair/snapshot-fields.js";
import { withRules } from "../../store/repair/snapshots.js";
import { isFinal } from "../../store/runs/statuses.js";
import { checkField, checkList, checkObject, checkRow, checkRows, damaged, parseJson } from "./field-checks.js";

const FORMAT = "perdure-snapshot";
const ATTEMPT = {
  failures: "count",
  round: "count",
  startedAt: "time",
  retryAt: "time",
  error: "payload",
  progress: "payload",
  begun: ["once", "queued"],
  askedAfter: "integer",
} as const;

/**
 * A run and its descendants as plain JSON, which every later release imports. It holds all their values, and the
 * secrets from which `random()`, `uuid()` and idempotency keys come: guard it as you do the store.
 */
export interface Snapshot {
  format: "perdure-snapshot";
  version: number;
  /** Of `runs` and `queues`. Remove it to import a snapshot that you have edited. */
  checksum?: string;
  /** The exported run first, and each parent before its children. Their other fields are perdure's own. */
  runs: { id: string; workflow: string; status: string }[];
  /** The queues that those runs are on. */
  queues: { name: string }[];
}

export function toSnapshot(tree: Tree): Snapshot {
  return {
    format: FORMAT,
    version: SNAPSHOT_VERSION,
    checksum: checksumOf(tree, SNAPSHOT_VERSION),
    ...tree,
  } as unknown as Snapshot;
}

/** Checks all of a snapshot, or of its JSON text, and gives a copy of what it holds. */
export function readSnapshot(given: unknown): Tree {
  const value = typeof given === "string" ? parseJson(given.replace(/^\ufeff/, ""), "its text") : given;
  const { format, version: stated } = Object(value) as Row;
  if (format !== FORMAT) throw damaged(`it does not have "format": "${FORMAT}", so runs.export() did not make it`);
  const version = checkField(stated, "limit", "version") as number;
  if (version > SNAPSHOT_VERSION) {
    throw new PerdureError(
      "INVALID_SNAPSHOT",
      `The snapshot has version ${version}, and this perdure knows versions up to ${SNAPSHOT_VERSION}. Upgrade perdure. Nothing was imported.`,
    );
  }
  const snapshot = checkObject(value, ["format", "version", "checksum", "runs", "queues"], "it");
  const tree = {
    runs: checkList(snapshot.runs, "runs").map((run, index) => readRun(run, version, `runs[${index}]`)),
    queues: checkRows(snapshot.queues, fieldsAt(version, QUEUE), "queues"),
  };
  checkRelations(tree);
  if (snapshot.checksum !== undefined && snapshot.checksum !== checksumOf(tree, version)) {
    throw damaged("it has changed since it was exported (if that was on purpose, remove its checksum)");
  }
  const runs = version === 1 ? tree.runs.map(fromVersion1) : tree.runs;
  const later = runs.find((run) => (run.rules as number) > RULES);
  if (later) {
    throw new PerdureError(
      "INVALID_SNAPSHOT",
      `Run ${quote(later.id)} began under rules ${later.rules as number}, and this perdure knows rules up to ${RULES}. Upgrade perdure. Nothing was imported.`,
    );
  }
  return { runs, queues: tree.queues.map((queue) => ({ exclusive: false, ...queue })) };
}

/** The first release exports a run of later rules too, if it is still up during a deploy. They are in its `pinnedVersion`. */
function fromVersion1(run: RunRow): RunRow {
  return {
    ...withRules(run),
    calls: null,
    detached: false,
    joins: [],
    entries: run.entries.map((entry) => ({ ...entry, calls: null })),
    history: run.history.map((event) => ({ ...event, warningKey: null })),
    messages: run.messages.map((message) => ({ ...message, answer: null, answeredBy: null })),
    hooks: [],
  };
}

/** Row by row, so that no single text holds everything. The order of fields is the format's. */
function checksumOf({ runs, queues }: Tree, version: number): string {
  const hash = createHash("sha256");
  const add = (rows: readonly Row[], fields: Fields): void => {
    const names = Object.keys(fieldsAt(version, fields));
    hash.update(`${rows.length}:`);
    for (const row of rows) hash.update(JSON.stringify(names.map((name) => row[name])));
  };
  add(runs, RUN);
  for (const run of runs) for (const part of partsAt(version)) add(run[part], PARTS[part].fields);
  add(queues, QUEUE);
  return hash.digest("hex");
}

function readRun(value: unknown, version: number, place: string): RunRow {
  const run = checkRow(value, fieldsAt(version, RUN), place, partsAt(version)) as RunRow;
  for (const part of partsAt(version))
    run[part] = checkRows((value as Row)[part], fieldsAt(version, PARTS[part].fields), `${place}.${part}`);
  const finished = isFinal(run.status as RunStatus);
  const wrong = (field: string): PerdureError =>
    damaged(`${place}.${field} does not fit a run that is ${run.status as string}`);
  if (finished !== (run.endedAt !== null)) throw wrong("endedAt");
  if ((finished || run.status === "stalled") && run.output === null) throw wrong("output");
  if (run.status === "delayed" && run.dueAt === null) throw wrong("dueAt");
  if (run.entries.length > 0 && (!run.begun || run.startedAt === null)) {
    throw damaged(`${place} has entries, but has not begun`);
  }
  checkInput(run.input as string, place);
  const gap = run.entries.findIndex((entry, seq) => entry.seq !== seq);
  if (gap >= 0) throw damaged(`${place}.entries lacks the entry with seq ${gap}`);
  refuseTwins(run.entries, ["kind", "operation"], `${place}.entries`);
  refuseTwins(run.notes, ["kind", "key"], `${place}.notes`);
  refuseTwins(run.messages, ["key"], `${place}.messages`);
  run.notes.forEach((note, index) => checkNote(note, `${place}.notes[${index}]`));
  run.messages.forEach((message, index) => checkMessage(message, run.entries.length, `${place}.messages[${index}]`));
  checkStreams(run.chunks, `${place}.chunks`);
  run.history.forEach(({ dropped }, index) => {
    const where = `${place}.history[${index}].dropped`;
    if (dropped !== null) checkRows(parseJson(dropped as string, where), DROPPED_ENTRY, where);
  });
  return run;
}

function checkInput(input: string, place: string): void {
  if (!Array.isArray(preview(input))) throw damaged(`${place}.input is not a list of arguments`);
}

function checkNote({ kind, key, value }: Row, place: string): void {
  const where = `${place}.value`;
  // The engine's own text, which it only compares.
  if (kind === "key" || kind === "objection" || kind === "accepted") return;
  checkField(key, "name", `${place}.key`);
  if (kind === "forked") {
    if (!/^\d{1,9}$/.test(value as string)) throw damaged(`${where} is not a number`);
  } else if (kind === "round") {
    if (![key, value].every((text) => /^\d{1,9}$/.test(text as string))) throw damaged(`${place} is not two numbers`);
  } else if (kind === "attempt") {
    const note = checkObject(parseJson(value as string, where), [...Object.keys(ATTEMPT), "outcome"], where);
    if ("outcome" in note) checkRow(note.outcome, { ok: "flag", payload: "payload" }, `${where}.outcome`);
    for (const [name, type] of Object.entries(ATTEMPT)) {
      if (name in note || name === "failures" || name === "startedAt") checkField(note[name], type, `${where}.${name}`);
    }
  } else {
    checkField(value, "payload", where);
  }
}

/** -1 marks a message that a journal took which `continueAsNew` has dropped, along with the message's payload. */
function checkMessage({ takenBy, payload, answer }: Row, length: number, place: string): void {
  if (typeof answer === "string") {
    checkRow(parseJson(answer, `${place}.answer`), { ok: "flag", payload: "payload", at: "time" }, `${place}.answer`);
  }
  if (takenBy === -1) return;
  checkField(payload, "payload", `${place}.payload`);
  if (typeof takenBy === "number" && (takenBy < 0 || takenBy >= length)) {
    throw damaged(`${place} was received by an entry that is not there`);
  }
}

function checkStreams(chunks: readonly Row[], place: string): void {
  const next = new Map<unknown, number>();
  chunks.forEach(({ key, position, payload }, index) => {
    if (position !== (next.get(key) ?? 0)) throw damaged(`${place}[${index}] is out of place in its stream`);
    next.set(key, payload === null ? NaN : (position as number) + 1);
  });
}

function checkRelations({ runs, queues }: Tree): void {
  if (runs.length === 0) throw damaged("it holds no run");
  refuseTwins(runs, ["id"], "runs");
  refuseTwins(queues, ["name"], "queues");
  const names = new Set(queues.map((queue) => queue.name));
  const earlier = new Set<unknown>();
  for (const { id, parent, queue, endedAt } of runs) {
    if (earlier.size > 0 && !earlier.has(parent)) throw damaged(`run ${quote(id)} is no child of a run before it`);
    if (endedAt === null && queue !== null && !names.has(queue)) {
      throw damaged(`it lacks the queue ${quote(queue as string)}, which run ${quote(id)} is on`);
    }
    earlier.add(id);
  }
  const isWhole = (limit: unknown = null, period: unknown = null): boolean =>
    limit === null ? period === null : (period as number) > 0;
  queues.forEach(({ rateLimit, ratePeriod, partitionRateLimit, partitionRatePeriod }, index) => {
    if (!isWhole(rateLimit, ratePeriod) || !isWhole(partitionRateLimit, partitionRatePeriod))
      throw damaged(`queues[${index}] has half a rate limit`);
  });
}

function refuseTwins(rows: readonly Row[], fields: string[], place: string): void {
  const seen = new Set<string>();
  rows.forEach((row, index) => {
    const identity = JSON.stringify(fields.map((field) => row[field]));
    if (seen.has(identity)) throw damaged(`${place}[${index}] has the ${fields.join(" and ")} of an earlier one`);
    seen.add(identity);
  });
}
