// The shop's own table is in perdure's database, so a change to it in a workflow happens exactly once.
import { transaction } from "perdure";

export type Product = { id: string; name: string; cents: number; stock: number };

export async function createTables() {
  await transaction("create tables", async (client) => {
    await client.query("create table if not exists products (id text primary key, name text, cents int, stock int)");
    await client.query(`
      insert into products values
        ('kettle', 'Copper kettle', 8900, 12), ('teapot', 'Iron teapot', 5400, 5), ('cups', 'Two cups', 2200, 1)
      on conflict do nothing`);
  });
}

export function listProducts() {
  return transaction("list", async (client) => {
    return (await client.query("select * from products order by cents desc")).rows as Product[];
  });
}

/** Undefined if it is sold out. */
export function reserve(id: string) {
  return transaction("reserve", async (client) => {
    const { rows } = await client.query(
      "update products set stock = stock - 1 where id = $1 and stock > 0 returning *",
      [id],
    );
    return rows[0] as Product | undefined;
  });
}

export async function release(id: string) {
  await transaction("release", (client) => client.query("update products set stock = stock + 1 where id = $1", [id]));
}

export const price = (cents: number) => `$${(cents / 100).toFixed(2)}`;
