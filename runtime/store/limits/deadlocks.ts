// A run keeps its slot of an exclusive queue while it waits. If it waits for a run that needs that slot, neither ever
// ends. It may do so through a child on no queue, or two runs may each wait for a child that needs the other's key.
//
// A run is **stuck** if it waits for a slot and all who could free one are stuck, or if it is suspended with no timer
// and all the runs that it waits for are stuck. So a run that only starts a child on its own key is not, and neither is
// one that awaits it with a time limit.
//
// One that a timer or a message would wake may still only come back to the same wait. That is **suspected**.
import type { Connection, Database } from "../database.js";
import { wakeForEnds } from "../dispatch/wake-runs.js";
import { canTake, endRun } from "../runs/statuses.js";
import { sql } from "../sql.js";
import { STILL_HELD } from "./exclusive-slots.js";

interface Row {
  id: string;
  parent: string | null;
  queue: string | null;
  partition: string;
  concurrency: number | null;
  partitionConcurrency: number | null;
  holds: boolean;
  /** It is queued on an exclusive queue. */
  inLine: boolean;
  asleep: boolean;
  /** A time wakes it, other than that of its timeout. */
  timed: boolean;
  target: string | null;
}

/** `targets` are the other runs that it waits for. With `wakes`, a timer or a message can wake it too. */
type Node = Row & { targets: string[]; wakes: boolean };

/** A run that can never begin, and one that has the slot which it needs. */
export interface Deadlock {
  id: string;
  queue: string;
  partition: string;
  holder: string;
}

export class Deadlocks {
  constructor(private readonly database: Database) {}

  /** Breaks one deadlock, if there is any, by failing runs that have not begun. `payloadOf` gives their errors. */
  breakOne(payloadOf: (deadlock: Deadlock) => string): Promise<{ broken: Deadlock[]; suspected: Deadlock[] }> {
    const { dialect } = this.database;
    return this.database.transaction(async (connection) => {
      const broken: Deadlock[] = [];
      const nodes = await this.read(connection);
      for (const deadlock of victims(stuckAmong(nodes.filter((node) => !node.wakes)))) {
        const result = { output: sql`${payloadOf(deadlock)}`, at: dialect.now() };
        const ended = await connection.query(sql`
          update perdure.runs set ${endRun("deadlock", "failed", result)}
          where id = ${deadlock.id} and ${canTake("deadlock")} returning 1`);
        if (ended.length > 0) broken.push(deadlock);
      }
      const ids = broken.map(({ id }) => id);
      if (ids.length > 0) await wakeForEnds(connection, dialect, ids);
      return { broken, suspected: ids.length > 0 ? [] : victims(stuckAmong(nodes)) };
    });
  }

  /** The holders that wait for other runs, and all that those wait for. One statement, so all as of one moment. */
  private async read(connection: Connection): Promise<Node[]> {
    const rows = await connection.query<Row>(sql`
      with recursive reached (id) as (
        select s.run_id from perdure.exclusive_slots s
        where (select 1 from perdure.waits where run_id = s.run_id and target <> s.run_id limit 1) is not null
        union select w.target from reached cross join perdure.waits w where w.run_id = reached.id)
      select r.id, r.parent, r.queue, r.partition_key as partition, q.concurrency,
        q.partition_concurrency as "partitionConcurrency", w.target,
        (select 1 from perdure.exclusive_slots s where ${STILL_HELD} and s.run_id = reached.id) is not null as holds,
        r.status = 'queued' and q.exclusive as "inLine",
        r.status = 'suspended' as asleep, r.due_at is not null and (r.due_at >= r.deadline_at) is not true as timed
      from reached cross join perdure.runs r left join perdure.queues q on q.name = r.queue
        left join perdure.waits w on w.run_id = r.id
      where r.id = reached.id`);
    const nodes = new Map<string, Node>();
    for (const row of rows) {
      const node = nodes.get(row.id) ?? { ...row, targets: [], wakes: Boolean(row.asleep && row.timed) };
      nodes.set(row.id, node);
      // A run that waits for a message has itself as a target.
      if (row.target === row.id) node.wakes ||= Boolean(row.asleep);
      else if (row.target !== null) node.targets.push(row.target);
    }
    return [...nodes.values()].filter(({ asleep, targets, inLine, holds }) =>
      asleep ? targets.length > 0 : inLine && !holds,
    );
  }
}

/** Each stuck run, with the stuck runs that it waits for. All are taken for stuck, and then those struck out that are not. */
function stuckAmong(nodes: Node[]): Map<Node, Node[]> {
  for (let left = nodes; ;) {
    const byId = new Map(left.map((node) => [node.id, node]));
    const holders = new Map<string, Node[]>();
    for (const node of left.filter(({ holds }) => holds)) {
      for (const key of [node.queue!, `${node.queue}\0${node.partition}`])
        if (!holders.get(key)?.push(node)) holders.set(key, [node]);
    }
    const filling = (key: string, limit: number | null): Node[] | undefined =>
      (holders.get(key)?.length ?? 0) >= (limit ?? Infinity) ? holders.get(key) : undefined;
    const stuck = new Map<Node, Node[]>();
    for (const node of left) {
      const causes = node.asleep
        ? node.targets.map((id) => byId.get(id))
        : (filling(`${node.queue}\0${node.partition}`, node.partitionConcurrency) ??
          filling(node.queue!, node.concurrency));
      if (causes?.every((cause) => cause !== undefined)) stuck.set(node, causes);
    }
    if (stuck.size === left.length) return stuck;
    left = [...stuck.keys()];
  }
}

/**
 * Many runs may be stuck behind a deadlock, and only one on its cycle will do to break it. A child is chosen if there is
 * one, with its siblings that need the same key: the run that awaits it has asked for it, and gets the error.
 */
function victims(stuck: Map<Node, Node[]>): Deadlock[] {
  for (const first of stuck.keys()) {
    if (first.asleep) continue;
    const path = new Set<Node>();
    let node = first;
    for (; !path.has(node); node = stuck.get(node)![0]!) path.add(node);
    const cycle = [...path].slice([...path].indexOf(node));
    const choices = cycle.map((run, place) => ({ run, waiter: cycle.at(place - 1)! })).filter(({ run }) => !run.asleep);
    const choice = choices.find(({ run, waiter }) => run.parent === waiter.id) ?? choices[0];
    if (!choice) continue;
    const { queue, partition, parent } = choice.run;
    const holder = stuck.get(choice.run)![0]!.id;
    const isAlike = (run: Node): boolean =>
      !run.asleep && run.queue === queue && run.partition === partition && run.parent === parent;
    return [...new Set(stuck.get(choice.waiter))]
      .filter(isAlike)
      .map(({ id }) => ({ id, queue: queue!, partition, holder }));
  }
  return [];
}
