import { connection } from "next/server";
import { listProducts, price } from "@/shop/stock";
import { buy } from "./actions";

export default async function Shop() {
  await connection();
  return (await listProducts()).map(({ id, name, cents, stock }) => (
    <form key={id} action={buy} aria-label={name}>
      <h2>{name}</h2>
      <p>
        {price(cents)}, {stock} in stock
      </p>
      <input type="hidden" name="order" value={crypto.randomUUID()} />
      <input type="hidden" name="product" value={id} />
      <select name="card" aria-label="Card">
        <option value="good">A good card</option>
        <option value="slow">A card whose bank is slow</option>
        <option value="declined">A card that is declined</option>
      </select>
      <button disabled={stock === 0}>Buy</button>
    </form>
  ));
}
