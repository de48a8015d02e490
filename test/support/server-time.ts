import { readFileSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import pg from "pg";

/** The CPU time of all the server's sessions so far, in milliseconds. Linux adds each one's to its parent's as it ends. */
export async function serverTime(url: string | undefined) {
  if (!url) return 0;
  const stat = (pid: string) => readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  const client = new pg.Client(url);
  await client.connect();
  const sessions = "select pid from pg_stat_activity where backend_type = 'client backend'";
  let rows;
  while ((rows = (await client.query(sessions)).rows).length > 1) await pause(20);
  const server = stat(stat(rows[0].pid)[1]);
  await client.end();
  return (Number(server[13]) + Number(server[14])) * 10;
}
