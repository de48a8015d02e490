import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { startPostgres } from "../support/postgres.js";
import { sharedPostgres } from "../support/shared-postgres.js";

async function query(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

test("the suite's own server answers", async () => {
  expect(await query(await sharedPostgres(), "select 1 as one")).toEqual([{ one: 1 }]);
});

test("a throw-away server takes settings, and keeps its data and port through a stop and a crash", async () => {
  const postgres = await startPostgres({ settings: { fsync: "off", max_connections: 17 } });
  onTestFinished(() => postgres.destroy());
  await query(postgres.url, "create table kept as select current_setting('max_connections') as value");
  for (const mode of ["immediate", "fast"] as const) {
    await postgres.stop(mode);
    await expect(query(postgres.url, "select 1")).rejects.toMatchObject({ code: "ECONNREFUSED" });
    await postgres.start();
    expect(await query(postgres.url, "select * from kept")).toEqual([{ value: "17" }]);
  }
});
