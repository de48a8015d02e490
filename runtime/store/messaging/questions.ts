// Only a process with a workflow's code can replay its runs. Another leaves its question here, and removes it afterwards.
import type { Database } from "../database.js";
import { raw, sql } from "../sql.js";

const QUESTIONS_PER_LOOK = 200;
/** How long a question that a worker has taken is left to it. */
const ANSWER_TIME = 2000;

/** What decides whether a process can replay a run. */
export interface Replayable {
  workflow: string;
  instance: string | null;
  pin: string | null;
}

/** For a survey: when a worker should next look at the questions, or null. */
export const QUESTIONS_DUE = raw("(select due_at from perdure.questions order by due_at limit 1)");

export class Questions {
  constructor(private readonly database: Database) {}

  async ask(id: string, { workflow, instance, pin }: Replayable, question: string, timeout: number): Promise<void> {
    const now = this.database.dialect.now();
    await this.database.query(sql`
      insert into perdure.questions (id, workflow, instance, pin, due_at, expires_at, question)
      values (${id}, ${workflow}, ${instance}, ${pin}, 0, ${now} + cast(${timeout + ANSWER_TIME} as bigint), ${question})
      on conflict do nothing`);
  }

  async answerTo(id: string): Promise<string | undefined> {
    const [row] = await this.database.query<{ answer: string | null }>(
      sql`select answer from perdure.questions where id = ${id}`,
    );
    return row?.answer ?? undefined;
  }

  async withdraw(id: string): Promise<void> {
    await this.database.query(sql`delete from perdure.questions where id = ${id}`);
  }

  /** Takes the open questions that `fits` accepts, and deletes those whose asker is gone. */
  async take(fits: (run: Replayable) => boolean): Promise<{ id: string; question: string }[]> {
    const { database } = this;
    const { dialect } = database;
    const now = sql`(select ${dialect.now()})`;
    const due = await database.query<Replayable & { id: string; expired: boolean }>(sql`
      select id, workflow, instance, pin, expires_at <= ${now} as expired from perdure.questions
      where due_at <= ${now} order by due_at, expires_at limit ${QUESTIONS_PER_LOOK}`);
    const expired = due.filter((row) => row.expired).map((row) => row.id);
    if (expired.length > 0) await database.query(sql`delete from perdure.questions where id ${dialect.oneOf(expired)}`);
    const ids = due.filter((row) => !row.expired && fits(row)).map((row) => row.id);
    if (ids.length === 0) return [];
    const free = sql`
      select id from perdure.questions where id ${dialect.oneOf(ids)} and due_at <= ${now}
      ${dialect.lock("update", "skip locked")}`;
    return database.query(sql`
      update perdure.questions set due_at = ${now} + ${ANSWER_TIME} where id ${dialect.among(free)} returning id, question`);
  }

  async answer(id: string, answer: string): Promise<void> {
    await this.database.query(
      sql`update perdure.questions set answer = ${answer}, due_at = expires_at where id = ${id}`,
    );
  }
}
