import type { ClaimedRun, ReplayEntry } from "../../store/records.js";
import type { SavedNotes } from "./saved-notes.js";
import { UNKNOWN_DIGEST } from "./argument-digest.js";
import type { Findings } from "../detection/findings.js";
import * as findingMessages from "../detection/finding-messages.js";
import type { Host, Replayed } from "../host-interface.js";
import type { Operation, Task } from "../operations/operation.js";
import type { SecondReplay } from "./second-replay.js";
import type { WorkflowState } from "../workflow-state.js";
import type { CallLog } from "./call-log.js";
import { TEXT, textDigestOf } from "./function-text.js";
import { ARGUMENTS, differences, type Identity, isDeep, isNumber, SHALLOW } from "../inputs/call-inputs.js";
import { type Move, MovedCalls, type Placed } from "./moved-calls.js";

interface Change {
  operation: Operation;
  parts: string[];
}

export interface Parts {
  run: ClaimedRun;
  host: Host;
  state: WorkflowState;
  calls: CallLog;
  savedNotes: SavedNotes;
  findings: Findings;
  secondReplay: SecondReplay;
}

/**
 * Compares the calls that a replay makes with those that were recorded. A move is certainly wrong, and is given back at
 * once. Other differences are judged when the replay is over, which is before anything can start.
 */
export class CallComparison {
  /** By an entry's own digest, which every run has, and by identity. */
  private byDigest: MovedCalls | undefined;
  private byIdentity: MovedCalls | undefined;
  /** By the text of a function that is made on the spot. That may be edited, so such a move is not certain. */
  private byText: MovedCalls | undefined;
  private traded: Move | undefined;
  /** By name, the parts that make up the keys of `byIdentity`. */
  private readonly shapes = new Map<string, string[]>();
  private readonly changes = new Map<string, Change>();

  constructor(private readonly parts: Parts) {}

  /** The entry is about to answer the operation. */
  answer(entry: ReplayEntry, operation: Operation): Move | undefined {
    const { name, digest } = operation;
    const recorded = { id: entry.operation, location: entry.location };
    let move = this.compare(recorded, operation, false);
    // An entry's digest also changes with the order of an object's keys.
    const whole = entry.digest === digest ? undefined : this.parts.calls.identityOf(operation)?.[ARGUMENTS];
    this.parts.calls.answered(operation);
    if (whole !== undefined && whole === operation.inputs?.identity[ARGUMENTS]) return move;
    if (entry.digest === digest || entry.digest === UNKNOWN_DIGEST || digest === UNKNOWN_DIGEST) return move;
    move ??= (this.byDigest ??= new MovedCalls()).differ(
      recorded,
      `${entry.digest} ${name}`,
      operation,
      `${digest} ${name}`,
    );
    if (!this.changes.has(name)) this.changes.set(name, { operation, parts: [ARGUMENTS] });
    return move;
  }

  /** For an operation that has no record: whether the journal has the same call under another id. */
  repeats(operation: Operation): Move | undefined {
    const { name, digest, inputs } = operation;
    return (
      this.byDigest?.repeats(operation, `${digest} ${name}`) ??
      (inputs && this.byIdentity?.repeats(operation, this.keyOf(name, inputs.identity), inputs.subject)) ??
      this.repeatsText(operation)
    );
  }

  /** Only with an `editable` capture, which says all that the call is. A function's text alone may well occur twice. */
  private repeatsText(operation: Operation): Move | undefined {
    const { name, inlineBody, inputs } = operation;
    if (!inlineBody || inputs?.editable === undefined) return undefined;
    return this.byText?.repeats(operation, `${textDigestOf(inlineBody, inputs.editable)} ${name}`);
  }

  /** The replay is over. What is pending now has no entry, and an earlier execution may have begun it. */
  finish(): Move | undefined {
    const { state, calls, secondReplay } = this.parts;
    for (const operation of state.pending.values()) {
      // A fork starts afresh what its origin had under way.
      if (!calls.has(operation) || (operation.isTask && this.isNewFork)) calls.correct(operation);
      const move = this.compare(operation, operation, true) ?? this.repeatsAnother(operation);
      if (move) return move;
    }
    const doubtful = [...this.changes.values()].filter((change) => this.isDoubtful(change));
    if (doubtful.length === 0) this.judge(undefined);
    else secondReplay.consult({ keep: doubtful.map(({ operation }) => operation.id) }, (second) => this.judge(second));
    return undefined;
  }

  private repeatsAnother(operation: Operation): Move | undefined {
    const move = this.repeats(operation);
    return move?.recorded.id === operation.id ? undefined : move;
  }

  private compare(place: Placed, operation: Operation, pending: boolean): Move | undefined {
    const { name, id, inputs } = operation;
    const recorded = inputs && this.parts.calls.identityOf(operation);
    if (recorded) this.compareText(place, operation, recorded[TEXT]);
    const differing = recorded ? differences(recorded, inputs.identity) : [];
    if (!recorded || differing.length === 0) return undefined;
    const parts = differing.filter((part) => !part.endsWith(SHALLOW));
    // One for each name is enough to report, and a changed deploy may differ in every entry.
    const key = pending ? id : parts.every(isDeep) ? `${name} deep` : name;
    if (parts.length > 0 && !this.changes.has(key)) this.changes.set(key, { operation, parts });
    if (!this.shapes.has(name)) this.shapes.set(name, shapeOf(operation, recorded, differing));
    const [was, is] = [this.keyOf(name, recorded), this.keyOf(name, inputs.identity)];
    if (was === is) return undefined;
    const subject = parts.every(isDeep) ? inputs.subject : undefined;
    return (this.byIdentity ??= new MovedCalls()).differ(place, was, operation, is, subject);
  }

  private compareText(place: Placed, operation: Operation, was: number | undefined): void {
    const { name, inlineBody, inputs } = operation;
    const is = was === undefined || !inlineBody ? was : textDigestOf(inlineBody, inputs?.editable);
    if (is === was) return;
    this.traded ??= (this.byText ??= new MovedCalls()).differ(place, `${was} ${name}`, operation, `${is} ${name}`);
  }

  private keyOf(name: string, identity: Identity): string {
    return `${this.shapes.get(name)?.map((part) => identity[part])} ${name}`;
  }

  /** An instance may be a client of the process's, and an argument that differs in every replay is no other call. */
  private isDoubtful({ operation, parts }: Change): boolean {
    return parts.every(isDeep) || this.wasCutOff(operation);
  }

  private wasCutOff(operation: Operation): boolean {
    if (operation.settled || !this.parts.run.interrupted || operation.kind === "child") return false;
    const note = this.parts.savedNotes.attemptsOf(operation);
    return note?.outcome === undefined && (note?.retryAt ?? 0) <= this.parts.host.clock.now();
  }

  /** A fork that has done nothing of its own. */
  private get isNewFork(): boolean {
    const { run, savedNotes, calls } = this.parts;
    return run.length > 0 && run.length === savedNotes.inherited && !(run.interrupted && calls.areOf(run.id));
  }

  private isInherited(operation: Operation): boolean {
    const { inherited } = this.parts.savedNotes;
    return inherited > 0 && operation.askedAfter < inherited;
  }

  private judge(second: Replayed | undefined): void {
    const { state, calls, findings, savedNotes } = this.parts;
    if (this.traded && !findings.raise(findingMessages.tradedPlaces(this.traded))) return;
    for (const { operation, parts } of this.changes.values()) {
      const twin = second?.operations.get(operation.id)?.inputs;
      const real = parts.filter((part) => !twin || Object.hasOwn(twin.identity, part));
      if (real.length === 0) continue;
      const finding = findingMessages.changedCall(operation, real[0]!);
      // Old runs have nothing to compare but a part of the arguments, and a fork's calls may well hold its own id.
      if (!calls.on || this.isInherited(operation)) findings.warn(finding);
      else if (!findings.raise(finding)) return;
      if (operation.settled || operation.kind === "child" || savedNotes.attemptsOf(operation)?.outcome) continue;
      const varies = twin !== undefined && differences(twin.identity, operation.inputs!.identity).length > 0;
      if (!this.wasCutOff(operation) || varies) calls.correct(operation);
      else if (!(operation as Task).doubtKey(findingMessages.inheritedKey(operation, real[0]!))) return;
    }
    this.changes.clear();
    for (const id of calls.underWay((asked) => state.wasAsked(asked))) {
      if (!this.isNewFork && !findings.raise(findingMessages.droppedCall(id))) return;
      calls.takeBack(id);
    }
    if (this.isNewFork) calls.passTo(this.parts.run.id);
    calls.flush();
  }
}

/** The parts that tell calls of this name apart. A loop's counter does not: it stays where it is when they are sorted. */
function shapeOf({ id, inputs }: Operation, recorded: Identity, differing: string[]): string[] {
  const number = Number(id.slice(id.lastIndexOf("#") + 1));
  const isCounter = (part: string): boolean =>
    !differing.includes(part) && (isNumber(recorded[part]!, number) || isNumber(recorded[part]!, number - 1));
  return Object.keys(recorded).filter((part) => Object.hasOwn(inputs!.identity, part) && !isCounter(part));
}
