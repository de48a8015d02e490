import { configure, currentRun, launch, queues, schedules, shutdown } from "perdure";

async function listSubscribers() {
  "use step";
  return ["ana", "ben", "cho", "dev", "eli", "fay", "gus"].map((name) => `${name}@example.com`);
}

async function deliver(address: string, startedAt: Date) {
  "use step";
  console.log(`${startedAt.toISOString()} digest for ${address}`);
}

async function sendDigest(address: string) {
  "use workflow";
  await deliver(address, currentRun().startedAt);
}
configure(sendDigest, { queue: "mail" });

async function nightlyDigests() {
  "use workflow";
  const addresses = await listSubscribers();
  await Promise.all(addresses.map((address) => sendDigest(address)));
  return addresses.length;
}

await launch({
  database: process.env.PERDURE_DATABASE_URL ?? ".perdure/queue.db",
  defaults: { workflow: { strict: true } },
});
await queues.define("mail", { rateLimit: { limit: 3, per: "1s" } });
await schedules.define("digests", nightlyDigests, { cron: "30 2 * * *", timezone: "Europe/Lisbon", overlap: "skip" });
console.log(`Next tick: ${(await schedules.get("digests"))?.nextAt?.toISOString()}`);

// A service would stop here and keep running. The example does tonight's work now, and exits.
const run = await schedules.trigger("digests");
console.log(`Sent ${await run.result()} digests.`);
await shutdown();
