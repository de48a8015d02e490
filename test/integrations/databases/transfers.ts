// A worker that moves money through a library. With FREEZE it stops itself in the middle of its first transfer.
import { setTimeout as pause } from "node:timers/promises";
import { launch, transaction } from "perdure";
import { connect, type LibraryName } from "./libraries.js";

const { LIBRARY, FOLDER, FREEZE, PERDURE_DATABASE_URL } = process.env;
const library = await connect(LIBRARY as LibraryName, PERDURE_DATABASE_URL!, FOLDER || undefined);
let freezes = Boolean(FREEZE);

async function move(tx: unknown, cents: number) {
  await library.add(tx, "ann", -cents);
  if (freezes) {
    freezes = false;
    console.log("freezing");
    process.kill(process.pid, "SIGSTOP");
    console.log("thawed");
  }
  await pause(Math.random() * 4);
  await library.add(tx, "bob", cents);
  console.log("moved");
  return cents;
}

export async function transfer(times: number, cents: number) {
  "use workflow";
  let total = 0;
  for (let count = 0; count < times; count++)
    total += await transaction("move", (tx) => move(tx, cents), { db: library.db });
  return total;
}

await launch();
console.log("up");
setInterval(() => {}, 1000);
