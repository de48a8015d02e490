import { PerdureError } from "../../../runtime/base/errors.js";
import type {
  Connection,
  Database,
  Hints,
  WorkerSession,
  TransactionRequest,
  TransactionWork,
} from "../../../runtime/store/database.js";
import type { Batch, Hint } from "../../../runtime/store/records.js";
import type { Fragment } from "../../../runtime/store/sql.js";
import type { Machine } from "./machine.js";
import type { World } from "./world.js";

/** A statement that has been sent takes effect whatever becomes of its sender; a transaction needs it alive. */
type Shape = "statement" | "transaction";

function outage() {
  return new PerdureError("STORE_UNAVAILABLE", "The simulated network failed.");
}

/** One process's way to the store. Each call takes effect at one instant, between a request and a reply that may each go wrong. */
export class Link implements Database {
  readonly label = "the simulated store";
  readonly dialect;
  readonly lanes;
  readonly format;
  readonly workerSession: WorkerSession;
  readonly hints: Hints;
  /** The worker ids that this process has had. */
  readonly workers = new Set<string>();
  private readonly real: Database;
  private listener: ((hint: Hint) => void) | undefined;

  constructor(
    private readonly world: World,
    readonly machine: Machine,
  ) {
    const { locks, lanes, hintsHeard } = world.scenario;
    this.real = world.store.database;
    this.dialect = this.real.dialect;
    this.lanes = lanes;
    this.format = this.real.format;
    this.workerSession = {
      conclusive: locks === "file",
      lock: async (worker) => this.workers.add(worker) && locks !== "none",
      unlock: async () => {},
      evict: async () => {},
      absent: async (workers) => workers.filter((worker) => this.hasLostLock(worker)),
      query: (statement) => this.query(statement),
    };
    this.hints = {
      heard: hintsHeard,
      listen: (listener) => void (this.listener = listener),
      send: async (hints) => this.broadcast(hints, machine),
      sendWith: async (_connection, hints) => this.broadcast(hints),
    };
  }

  query<Row>(statement: Fragment) {
    return this.call("statement", () => this.real.query<Row>(statement));
  }

  append(batch: Batch, others: readonly string[]) {
    return this.call("statement", () => this.real.append(batch, others));
  }

  transaction<T>(work: (connection: Connection) => Promise<T>) {
    return this.call("transaction", (end) => this.real.transaction((connection) => end(work(connection))));
  }

  userTransaction<T>(owner: TransactionRequest, work: TransactionWork<T>) {
    return this.call("transaction", (end) => this.real.userTransaction(owner, (...both) => end(work(...both))));
  }

  adopt(client: unknown) {
    return this.real.adopt(client);
  }

  async close() {}

  /** `end` stands between a transaction's work and its commit. */
  private call<T>(shape: Shape, work: (end: (result: Promise<T>) => Promise<T>) => Promise<T>) {
    const { timeline, weather, store, audit } = this.world;
    const { machine } = this;
    const fate = weather.fateOfCall(machine, shape === "statement");
    const end = (result: Promise<T>) => (fate === "rolled back" ? result.then(() => Promise.reject(outage())) : result);
    return new Promise<T>((resolve, reject) => {
      const reply = (settle: () => void) => timeline.after(weather.latency(machine), settle, machine);
      const fail = () => reply(() => reject(outage()));
      const committed = (value: T) => {
        const changes = store.takeChanges();
        if (fate === "unacknowledged") fail();
        else if (fate !== "late") reply(() => resolve(value));
        if (changes.length === 0) return;
        if (!this.world.special) audit.committed(machine, changes);
        weather.afterCommit(machine, fate);
      };
      const rolledBack = (error: unknown) => {
        store.takeChanges();
        reply(() => reject(error));
      };
      if (fate === "refused" || fate === "late") fail();
      if (fate === "refused") return;
      const travel = fate === "late" ? this.world.random.between(5, 600) : weather.latency(machine);
      const arrive = () => void work(end).then(committed, rolledBack);
      timeline.after(travel, arrive, shape === "transaction" ? machine : undefined);
    });
  }

  private hasLostLock(worker: string) {
    const holder = this.world.fleet.holderOf(worker)!;
    return holder.gone || (this.world.scenario.locks === "session" && holder.cutOff);
  }

  private broadcast(hints: readonly Hint[], sender?: Machine) {
    const { fleet, weather, timeline, scenario } = this.world;
    for (const machine of scenario.hintsHeard ? fleet.living : []) {
      if (machine === sender || weather.losesHint(machine)) continue;
      timeline.after(weather.latency(machine), () => hints.forEach((hint) => machine.link.listener?.(hint)), machine);
    }
  }
}
