import type { Lender, SlotRequest } from "../../engine/steps/slots/slot-interface.js";
import type { WaitKey } from "../../store/limits/queue-state.js";
import { keyOf, NO_RUN, type StepWait } from "../../store/limits/step-line.js";

/** The requests that share an entry of the store's line. Of those that are no run's, `runId` is empty. */
export interface Group extends WaitKey {
  epoch: number;
  requests: Set<SlotRequest>;
  /** The store may have its entry. */
  sent: boolean;
}

/** The steps on one worker that wait for slots of one queue, and what the store has yet to be told of them. */
export class RequestList {
  private readonly groups = new Map<string, Group>();
  private readonly byLender = new Map<Lender, Set<SlotRequest>>();
  private changed = new Set<Group>();
  private withdrawn: Group[] = [];
  /** Those that the exchange under way has been told of, and may take out of the line. */
  private inPlay = new Set<Group>();

  get size(): number {
    return this.groups.size;
  }

  get hasNews(): boolean {
    return this.changed.size + this.withdrawn.length > 0;
  }

  get all(): SlotRequest[] {
    return [...this.groups.values()].flatMap((group) => [...group.requests]);
  }

  add(request: SlotRequest): void {
    const key = keyOfRequest(request);
    let group = this.groups.get(keyOf(key));
    if (!group) {
      group = { ...key, epoch: request.run?.epoch ?? NO_RUN, requests: new Set(), sent: false };
      this.groups.set(keyOf(key), group);
    }
    group.requests.add(request);
    this.changed.add(group);
    const { lender } = request;
    if (lender) this.byLender.set(lender, (this.byLender.get(lender) ?? new Set()).add(request));
  }

  /** `entry` says what is to become of its entry in the line. False if the request was not there. */
  remove(request: SlotRequest, entry: "update" | "leave"): boolean {
    const group = this.groupOf(request);
    if (!group?.requests.delete(request)) return false;
    const siblings = request.lender && this.byLender.get(request.lender);
    if (siblings?.delete(request) && siblings.size === 0) this.byLender.delete(request.lender!);
    if (group.requests.size > 0) {
      if (entry === "update") this.changed.add(group);
      return true;
    }
    this.groups.delete(keyOf(group));
    this.changed.delete(group);
    if (entry === "update" && group.sent) this.withdrawn.push(group);
    return true;
  }

  isPlaced(request: SlotRequest): boolean {
    const group = this.groupOf(request);
    return group !== undefined && !this.changed.has(group) && !this.inPlay.has(group);
  }

  /** For each lender whose slot is free, its first request. */
  borrowers(isFree: (lender: Lender) => boolean): SlotRequest[] {
    return [...this.byLender].filter(([lender]) => isFree(lender)).map(([, [first]]) => first!);
  }

  /** Begins an exchange. `whole`: the store may not have what it was told before. */
  takeNews(worker: string, whole: boolean): { changed: StepWait[]; withdrawn: Group[] } {
    const groups = whole ? [...this.groups.values()] : [...this.changed];
    const { withdrawn } = this;
    [this.changed, this.withdrawn] = [new Set(), []];
    for (const group of groups) {
      this.inPlay.add(group);
      group.sent = true;
    }
    return { changed: groups.map((group) => toWait(group, worker)), withdrawn };
  }

  /** The exchange has failed. */
  restore(withdrawn: readonly Group[]): void {
    this.withdrawn.unshift(...withdrawn);
    for (const group of this.inPlay) if (group.requests.size > 0) this.changed.add(group);
    this.inPlay.clear();
  }

  /** The exchange has gone through. Gives the requests that still wait, of the groups that it has dealt with or of `all`. */
  settle(all = false): SlotRequest[] {
    const groups = [...(all ? this.groups.values() : this.inPlay)];
    this.inPlay.clear();
    // The first speaks for all of one execution's.
    return groups.flatMap(({ epoch, requests }) =>
      epoch === NO_RUN ? [...requests] : (requests.values().next().value ?? []),
    );
  }

  /** The group of an entry, which from now on is in play. */
  play(wait: WaitKey & { epoch?: number }, worker: string): Group | undefined {
    const group = this.groups.get(keyOf(wait.runId === worker ? { ...wait, runId: "" } : wait));
    if (!group || (wait.epoch ?? group.epoch) !== group.epoch) return undefined;
    this.inPlay.add(group);
    return group;
  }

  /** It has no request left, and its entry is still in the line. */
  withdraw(group: Group): void {
    this.withdrawn.push(group);
  }

  /** Its entry is no longer as its requests are. */
  touch(group: Group): void {
    if (group.requests.size > 0) this.changed.add(group);
  }

  groupOf(request: SlotRequest): Group | undefined {
    return this.groups.get(keyOf(keyOfRequest(request)));
  }
}

export function toWait({ runId, partition, since, epoch, requests }: Group, worker: string): StepWait {
  return { runId: runId || worker, partition, since, epoch, wanted: requests.size };
}

function keyOfRequest({ run, partition, since }: SlotRequest): WaitKey {
  return { runId: run?.id ?? "", partition, since };
}
