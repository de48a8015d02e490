import { quote } from "../base/argument-checks.js";
import { StaleWorkerError } from "../base/stale-worker-error.js";
import { currentAttempt } from "../engine/current-context.js";
import { mayStartAgain } from "../engine/steps/at-most-once.js";
import { REPEATABLE, seedFrom } from "../engine/replay/derived-values.js";
import type { Findings } from "../engine/detection/findings.js";
import { runEnded } from "../engine/lifecycle/run-endings.js";
import { PerdureError } from "../base/errors.js";
import type { Connection } from "../store/database.js";
import { absorbedKey, type ClaimedRun, type Creation, type NewRun, RULES } from "../store/records.js";
import type { WorkflowRecord } from "../store/dispatch/workflow-settings.js";
import { workflowSettings } from "./begin-execution.js";
import type { Definition } from "../process/workflows/definition.js";
import { validateInput } from "../process/workflows/input-validation.js";
import type { Lease } from "./lease.js";
import { StartConflicts } from "./start-conflicts.js";
import type { ActiveRuns } from "./active-runs.js";
import { appVersionOf, type Services } from "../process/services.js";
import { traceStart } from "../process/telemetry/tracing.js";

/** How long a client goes by what the workers last said of their workflows. */
const RECORDS_LIFETIME = 5000;

/** A workflow to run. Without a definition this process does not have its code. */
export interface Target {
  workflow: string;
  definition: Definition | undefined;
  instance: string | null;
}

export interface StartRequest
  extends
    Target,
    Pick<
      NewRun,
      | "parent"
      | "shielded"
      | "detached"
      | "queue"
      | "partition"
      | "priority"
      | "dedupe"
      | "callKey"
      | "timeout"
      | "askedBy"
    > {
  id: string;
  input: string;
  /** perdure has just made the id up, so no run has it. */
  hasNewId?: boolean;
  /** The user has chosen the id, so another start may have it too. */
  hasOwnId?: boolean;
  onConflict?: "join" | "fail" | "replace";
  /** Those of the run that asks. */
  findings?: Findings;
  parentTrace?: string;
  /** For a child: its parent's seed, and the key of the call. */
  maker?: { seed: string; key: string };
  delay?: number | Date;
  debounce?: { key: string; period: number; maxWait?: number };
}

export function unknownQueue(name: string): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    `There is no queue ${quote(name)}. Check the name, or create it with queues.define().`,
  );
}

/** Creates runs. One that can start at once is created as this worker's, and never has to be claimed. */
export class RunStarter {
  private readonly conflicts: StartConflicts;
  private records: { at: number; list: Promise<WorkflowRecord[]> } | undefined;

  constructor(
    private readonly services: Services,
    private readonly worker: { shuttingDown: boolean; lease: Lease; activeRuns: ActiveRuns } | undefined,
  ) {
    this.conflicts = new StartConflicts(services);
  }

  /** Gives the run's id, which is another's if the request was deduplicated or debounced. */
  start(request: StartRequest, within?: Connection): Promise<string> {
    if (within || request.onConflict !== "replace") return this.startNow(request, within);
    const subject = JSON.stringify(request.dedupe === undefined ? request.id : [request.workflow, request.dedupe]);
    return this.conflicts.inOrder(subject, () => this.startNow(request));
  }

  private async startNow(request: StartRequest, within?: Connection): Promise<string> {
    const { onConflict } = request;
    const run = await this.prepare(request, within);
    const span = traceStart(run, request.parentTrace);
    let creation: Creation;
    if (onConflict === "fail" || onConflict === "replace")
      creation = await this.conflicts.create(run, { onConflict, key: request.callKey }, within);
    else creation = await (within ? this.createWithin(run, within) : this.create(run, request));
    if (creation.kind === "created") span?.end();
    const id = idOf(run, creation);
    if (creation.kind === "existing" && creation.stored && onConflict !== "join")
      this.conflicts.compare(run, creation.stored, request.findings);
    return id;
  }

  /** Creates the run unless it exists, in one transaction with `alongside`. `within` is that transaction, if it is a user's. */
  async startWith<T>(
    request: StartRequest,
    alongside: (connection: Connection) => Promise<T>,
    transact: <Result>(work: (connection: Connection) => Promise<Result>) => Promise<Result>,
    within?: Connection,
  ): Promise<T> {
    const { store, clock } = this.services;
    const run = await this.prepare(request, within);
    const span = traceStart(run, request.parentTrace);
    const [creation, result] = await transact(async (connection) => {
      const [creation] = await store.journals.createWithin(connection, [run], clock.now());
      idOf(run, creation!);
      return [creation!, await alongside(connection)] as const;
    });
    if (creation.kind === "created") span?.end();
    return result;
  }

  /** The request with the workflow's own settings filled in, and its input checked if that can be done here. */
  async prepare(request: StartRequest, within?: Connection): Promise<NewRun> {
    const { definition, workflow, debounce, delay, maker } = request;
    const { clock } = this.services;
    const known = definition ? workflowSettings(this.services, definition) : await this.record(workflow, within);
    const schemas = definition?.settings.input;
    const input = schemas ? await validateInput(request.input, schemas, workflow) : request.input;
    const queue = request.queue ?? known?.queue ?? undefined;
    if (queue === undefined && (request.partition ?? request.priority) !== undefined) {
      throw new PerdureError(
        "INVALID_ARGUMENT",
        `A priority or a partition needs a queue, and workflow ${workflow} was started on none. Add the option \`queue\`.`,
      );
    }
    const now = clock.now();
    const wait = debounce ? Math.min(debounce.period, debounce.maxWait ?? Infinity) : delay;
    const dueAt = wait instanceof Date ? wait.getTime() : now + (wait ?? 0);
    const delayed = debounce !== undefined || dueAt > now;
    return {
      id: request.id,
      workflow,
      instance: request.instance,
      input,
      seed: maker
        ? seedFrom(maker.seed, maker.key, clock.uuid())
        : clock.uuid() + (request.hasNewId && mayStartAgain(currentAttempt()) ? REPEATABLE : ""),
      status: delayed ? "delayed" : "queued",
      createdAt: now,
      parent: request.parent,
      askedBy: request.askedBy,
      shielded: request.shielded,
      detached: request.detached,
      queue,
      partition: request.partition,
      priority: request.priority,
      dedupe: request.dedupe,
      debounce: debounce?.key,
      callKey: request.hasOwnId ? absorbedKey(request.id) : request.callKey,
      maxWait: debounce?.maxWait,
      dueAt: delayed ? dueAt : undefined,
      timeout: request.timeout ?? known?.timeout ?? undefined,
      unchecked: definition ? undefined : true,
      appVersion: undefined,
      fingerprint: undefined,
    };
  }

  private async create(run: NewRun, { definition, hasNewId }: StartRequest): Promise<Creation> {
    const { committer, clock } = this.services;
    const { worker } = this;
    // A start with a dedupe key is always queued. Say its commit hangs and is sent again. The repeat finds another run
    // with that key, and we report that one. Then that run ends, and the first try gets through after all. Created as
    // "running", this run would be ours in the store and in nobody's memory, and would never be executed.
    const direct = run.status === "queued" && run.queue === undefined && run.dedupe === undefined;
    if (worker && !worker.shuttingDown && definition && direct) {
      const code = { appVersion: appVersionOf(this.services), fingerprint: definition.site.fingerprint };
      Object.assign(run, code).status = "running";
      // A step starts only once its call is recorded. So that this takes no commit of its own, a run that is sure to be
      // new takes its first turn before it is created, and the calls of that turn are stored with it.
      const early = hasNewId ? worker.activeRuns.add(claimed(run), clock.now(), definition, true) : undefined;
      if (early) {
        await early.firstTurnTaken();
        run.calls = early.outbox.takeCreation();
      }
      const {
        creation,
        worker: owner,
        sentAt,
      } = await committer.create(run).catch((error: unknown) => {
        early?.outbox.acknowledge(false);
        throw error;
      });
      // If the worker has been taken for dead since, the run is interrupted, and someone claims it.
      const owned = creation.kind === "created" && owner === worker.lease.id;
      const goesOn = owned && early !== undefined && !early.leaving.lost;
      early?.outbox.acknowledge(goesOn);
      if (owned && !goesOn) worker.activeRuns.add(claimed(run), sentAt, definition);
      if (creation.kind !== "worker-gone") return creation;
      Object.assign(run, { status: "queued", appVersion: undefined, fingerprint: undefined, calls: undefined });
    }
    return (await committer.create(run)).creation;
  }

  private async createWithin(run: NewRun, connection: Connection): Promise<Creation> {
    const { store, clock } = this.services;
    const [creation] = await store.journals.createWithin(connection, [run], clock.now());
    await store.database.hints.sendWith(connection, ["work"]);
    return creation!;
  }

  private async record(workflow: string, within: Connection | undefined): Promise<WorkflowRecord | undefined> {
    const { store, clock, retrier } = this.services;
    const named = (record: WorkflowRecord): boolean => record.name === workflow;
    if (within) return (await store.workflows.list(within)).find(named);
    // A name that was unknown is asked for again: a worker may have loaded it since.
    const stale = this.records;
    const cached = stale && clock.now() - stale.at < RECORDS_LIFETIME ? (await stale.list).find(named) : undefined;
    if (cached) return cached;
    if (this.records === stale) this.records = { at: clock.now(), list: retrier.persist(() => store.workflows.list()) };
    return (await this.records!.list).find(named);
  }
}

function idOf(run: NewRun, creation: Creation): string {
  if (creation.kind === "unknown-queue") throw unknownQueue(run.queue!);
  if (creation.kind === "orphan") throw runEnded();
  if (creation.kind === "worker-gone") throw new StaleWorkerError(run.askedBy!, "gone");
  if (creation.kind !== "existing") return run.id;
  if (creation.workflow === run.workflow) return creation.id;
  throw new PerdureError(
    "CONFLICT",
    `Run ${quote(run.id)} exists already, as a run of ${creation.workflow}, so ${run.workflow} can't have that id. ` +
      "Ids are shared by all workflows: give each its own prefix.",
  );
}

function claimed(run: NewRun): ClaimedRun {
  return {
    id: run.id,
    workflow: run.workflow,
    instance: run.instance,
    input: run.input,
    seed: run.seed,
    epoch: 1,
    parent: run.parent ?? null,
    queue: null,
    trace: run.trace ?? null,
    unchecked: false,
    readyAt: run.createdAt,
    startedAt: run.createdAt,
    deadlineAt: run.timeout === undefined ? null : run.createdAt + run.timeout,
    fresh: true,
    interrupted: false,
    recoveries: 0,
    lastChance: false,
    cancelled: false,
    cancelledAt: null,
    rules: RULES,
    calls: run.calls ?? null,
    length: 0,
    notes: [],
    streams: [],
  };
}
