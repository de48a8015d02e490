// One worker of the bank: worker <effects log> [sabotage]
import { setTimeout as pause } from "node:timers/promises";
import { launch, shutdown } from "perdure";
import { logEffectsTo } from "./bank.js";
import { sabotages } from "./sabotage.js";

const [effects, sabotage] = process.argv.slice(2);
logEffectsTo(effects);
if (sabotage) sabotages[sabotage].apply();

process.on("disconnect", () => process.exit(1));
process.on("SIGTERM", () => void shutdown({ timeout: 200 }).then(() => process.exit(0)));

// A supervisor would start again a process that finds the store down.
for (;;) {
  try {
    await launch({ lease: 1000, suspendAfter: 200 });
    break;
  } catch (error) {
    if (error.code !== "STORE_UNAVAILABLE") throw error;
    await pause(100);
  }
}
process.send!("ready");
