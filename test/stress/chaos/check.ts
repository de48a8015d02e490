// The checker, a process of its own: check.ts <database> <effects log> <seed> <runs> <store>. It prints its verdict as JSON.
import { FORGETFUL } from "./cluster.js";
import { gather } from "./evidence.js";
import { ordersFor } from "./orders.js";
import { judge } from "./rules.js";

const [database, effectsLog, seed, runs, store] = process.argv.slice(2);
const forgetful = FORGETFUL.some((kind) => kind === store);
console.log(
  JSON.stringify(judge(ordersFor(Number(seed), Number(runs)), await gather(database, effectsLog), forgetful)),
);
