import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

/** The bytes that this process keeps alive. */
export function heap() {
  collectGarbage();
  collectGarbage();
  return process.memoryUsage().heapUsed;
}
