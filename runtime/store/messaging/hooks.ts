// A hook is a topic of its run's inbox, and a row that leads from its token to that run.
import type { Connection, Database } from "../database.js";
import { HOOK_TOPIC, type HookKind } from "../records.js";
import { type Fragment, sql } from "../sql.js";
import { KEY_LIFETIME, type Messages } from "./messages.js";

const EXPIRED_PER_SWEEP = 100;

export interface Holder {
  runId: string;
  kind: HookKind;
}

export interface HookValue {
  token: string;
  /** A token takes one value for each key. It is also the key of the message. */
  key: string;
  payload: string;
  /** How long to keep it if no run has the token. */
  keepFor?: number | undefined;
  /** Only a webhook takes it. */
  overHttp?: boolean;
}

/** `stored`: it is kept for a hook to come, or is a repeat. */
export type HookDelivery = { kind: "sent"; runId: string; woke: boolean } | { kind: "stored" } | { kind: "unknown" };

/** Finding the run that has a token, and giving it values. */
export class Hooks {
  constructor(
    private readonly database: Database,
    private readonly messages: Messages,
  ) {}

  async holderOf(token: string, connection: Connection = this.database): Promise<Holder | undefined> {
    const [holder] = await connection.query<Holder>(sql`
      select run_id as "runId", kind from perdure.hooks h where token = ${token} and ${isUnfinished(sql`h.run_id`)}`);
    return holder;
  }

  /** `within` is a user's transaction, and `askedBy` the worker of a run that sends the value. */
  deliver(value: HookValue, within?: Connection, askedBy?: string): Promise<HookDelivery> {
    if (within) return this.store(within, value, true);
    return this.database.transaction(async (own) => {
      const delivery = await this.store(own, value, false, askedBy);
      if (delivery.kind !== "unknown") await this.dropExpired(own);
      return delivery;
    });
  }

  /** How many values are kept for hooks to come. */
  async countKept(): Promise<number> {
    const [row] = await this.database.query<{ kept: number }>(sql`
      select cast(count(*) as integer) as kept from perdure.hook_values
      where run_id is null and expires_at > ${this.database.dialect.now()}`);
    return row!.kept;
  }

  /** Says whether there may be more. Nothing depends on this: a row that has expired counts for nothing. */
  async dropExpired(connection: Connection = this.database): Promise<boolean> {
    const { dialect } = this.database;
    // A subquery, or Postgres would read the clock for each row, and could not use the index.
    const dropped = await connection.query(sql`
      delete from perdure.hook_values where (token, key) in (
        select token, key from perdure.hook_values where expires_at <= (select ${dialect.now()})
        order by expires_at limit ${EXPIRED_PER_SWEEP} ${dialect.lock("update", "skip locked")})
      returning 1`);
    return dropped.length === EXPIRED_PER_SWEEP;
  }

  private async store(
    connection: Connection,
    value: HookValue,
    foreign: boolean,
    askedBy?: string,
  ): Promise<HookDelivery> {
    const { token, key, payload, keepFor, overHttp } = value;
    let holder = await this.holderOf(token, connection);
    if (!holder && keepFor !== undefined) {
      await this.lockToken(connection, token);
      holder = await this.holderOf(token, connection);
      if (!holder) return this.keep(connection, value, keepFor);
    }
    if (!holder || (overHttp && holder.kind !== "webhook")) {
      const earlier = await connection.query(sql`
        select 1 from perdure.hook_values
        where token = ${token} and key = ${key} and expires_at > ${this.database.dialect.now()}`);
      return { kind: earlier.length > 0 ? "stored" : "unknown" };
    }
    const { runId } = holder;
    const isNew = await this.record(connection, value, KEY_LIFETIME, sql`${runId}, null, null`);
    if (!isNew) return { kind: "stored" };
    const message = { runId, topic: HOOK_TOPIC + token, key, payload, toForks: false };
    const delivery = await this.messages.store(connection, [message], foreign, askedBy);
    if (delivery.kind === "sent") return { kind: "sent", runId, woke: delivery.woke };
    // The run has just been deleted.
    await connection.query(sql`delete from perdure.hook_values where token = ${token} and key = ${key}`);
    return this.store(connection, value, foreign, askedBy);
  }

  /**
   * A value that finds no hook and a hook that finds no value could both commit, and never meet. So the value first
   * writes the token's row, as a hook would: whichever comes second waits for the other's commit, and then sees it. In a
   * user's transaction at repeatable read, which would not see it, this fails instead, as any such conflict does.
   */
  private async lockToken(connection: Connection, token: string): Promise<void> {
    await connection.query(sql`
      insert into perdure.hooks (token, run_id, kind, seed, seq) values (${token}, '', '', '', 0)
      on conflict (token) do update set token = excluded.token`);
    await connection.query(sql`delete from perdure.hooks where token = ${token} and run_id = ''`);
  }

  private async keep(connection: Connection, value: HookValue, keepFor: number): Promise<HookDelivery> {
    const last = sql`select max(place) from perdure.hook_values where token = ${value.token} and run_id is null`;
    await this.record(connection, value, keepFor, sql`null, coalesce((${last}), 0) + 1, ${value.payload}`);
    return { kind: "stored" };
  }

  /** False if the token has had a value with this key. `rest` is the run, the place and the payload. */
  private async record(
    connection: Connection,
    { token, key }: HookValue,
    lifetime: number,
    rest: Fragment,
  ): Promise<boolean> {
    const now = this.database.dialect.now();
    const written = await connection.query(sql`
      insert into perdure.hook_values as v (token, key, expires_at, run_id, place, payload)
      values (${token}, ${key}, ${now} + cast(${lifetime} as bigint), ${rest})
      on conflict (token, key) do update
      set expires_at = excluded.expires_at, run_id = excluded.run_id, place = excluded.place, payload = excluded.payload
      where v.expires_at <= ${now} returning 1`);
    return written.length > 0;
  }
}

/** `+ 0` keeps the planner on the run's id. */
export function isUnfinished(runId: Fragment): Fragment {
  return sql`(select 1 from perdure.runs where id = ${runId} and ended_at + 0 is null) is not null`;
}
