import pg from "pg";
import { type Everyday, jobRate } from "./workloads.js";

const SPAN = 10_000;

/** A limited queue's rate before, and in each ten seconds for which another session holds a snapshot, as pg_dump does. */
export async function underSnapshot(contender: Everyday, seconds: number): Promise<void> {
  const rate = async () => {
    const started = performance.now();
    let done = 0;
    for (; performance.now() - started < SPAN; done += 1000) await jobRate(contender, "limited", 1000, 0);
    return (done * 1000) / (performance.now() - started);
  };
  await rate();
  const before = await rate();
  const holder = new pg.Client(process.env.BENCH_DATABASE_URL);
  await holder.connect();
  await holder.query("begin isolation level repeatable read; select count(*) from perdure.runs");
  const during = [];
  for (const end = Date.now() + seconds * 1000; Date.now() < end;) during.push(await rate());
  await holder.end();
  console.log(JSON.stringify({ before, during }));
}
