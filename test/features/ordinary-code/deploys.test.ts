import { randomBytes } from "node:crypto";
import { currentStep, getRun, receive, runs, send, start, step } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { gates } from "../../support/step-gates.js";
import { onBothStores } from "../../support/stores.js";
import { stallOf, STRICT, untilSuspended, warningsOf } from "./expect-caught.js";

/** Stands for the code that is deployed. */
let deployed: { sorts?: boolean; note?: string; renamed?: boolean };
let paid: [payee: string, key: string][];
beforeEach(() => void ([deployed, paid] = [{}, []]));

async function pay(payee: string, _note?: string) {
  "use step";
  paid.push([payee, currentStep().idempotencyKey]);
  await gates.pass(payee);
}

async function payWithoutKey(payee: string, _note?: string) {
  "use step";
  paid.push([payee, ""]);
  await gates.pass(payee);
}

class Account {
  constructor(readonly owner: { name: string }) {}
  async credit() {
    "use step";
    await pay(this.owner.name);
  }
}

async function payAccount(account: Account) {
  "use step";
  await pay(account.owner.name);
}

async function payLong(text: string) {
  "use step";
  await pay(text.replaceAll("-", ""));
}

const trace = () => randomBytes(8).toString("hex");
const MEANS = ["closure", "index", "this", "instance", "long text", "argument"] as const;

async function payout(means: (typeof MEANS)[number] | "keyless" | "noisy" | "named", given: string[]) {
  "use workflow";
  const payees = deployed.sorts ? given.toSorted() : given;
  for (const [index, payee] of payees.entries()) {
    if (means === "closure") await step("pay", () => pay(payee));
    else if (means === "index") await step("pay", () => pay(payees[index], `${index}`));
    else if (means === "this") await new Account({ name: payee }).credit();
    else if (means === "instance") await payAccount(new Account({ name: payee }));
    else if (means === "long text") await payLong(`${"-".repeat(5000)}${payee}${"-".repeat(5000)}`);
    else if (means === "keyless") await payWithoutKey(payee, deployed.note);
    else if (means === "named") await step(deployed.renamed ? "new" : "old", () => pay(payee));
    else await pay(payee, means === "noisy" ? trace() : deployed.note);
  }
  await receive();
}

async function charge(cents: number) {
  "use step";
  paid.push([`${cents}`, currentStep().idempotencyKey]);
  if (cents < 0) throw new Error("Refused.");
}

async function fixable() {
  "use workflow";
  await charge(deployed.note ? 5 : -5);
}

async function transfer() {
  "use workflow";
  const loads = [() => "payer", deployed.note ? () => "payee, edited" : () => "payee"];
  const names = [];
  for (const load of deployed.sorts ? loads.toReversed() : loads) names.push(await step("load", load));
  await payAccount({ owner: { name: "ann" }, ...(deployed.note ? { b: 1, a: 2 } : { a: 2, b: 1 }) } as Account);
  await receive();
  return names;
}

onBothStores(
  "a deploy",
  (store) => {
    async function deploy(next: typeof deployed, options = {}) {
      await store.relaunch({ worker: false });
      deployed = next;
      await store.relaunch({ suspendAfter: 0, ...options });
    }

    test("that sorts the payees stalls the run, whatever tells the calls apart", async () => {
      gates.open("ann", "bob");
      for (const means of MEANS) await start(payout, [means, ["bob", "ann"]], { id: means });
      for (const means of MEANS) await untilSuspended(means, 2);
      await deploy({ sorts: true });
      for (const means of MEANS) await send(means, "go");
      for (const means of MEANS) expect(await stallOf(means), means).toMatch(/one call would get another's outcome/);
      await deploy({}, STRICT);
      for (const means of MEANS) await getRun(means).result();
      expect(paid).toHaveLength(MEANS.length * 2);
    });

    test("that sorts them while the first is being paid gives the other nothing, not its key either", async () => {
      for (const means of MEANS) await start(payout, [means, ["bob", "ann"]], { id: means });
      await gates.reached("bob", MEANS.length);
      await deploy({ sorts: true });
      for (const means of MEANS) expect(await stallOf(means), means).toMatch(/another's idempotency key/);
      expect(gates.count("ann")).toBe(0);
      gates.open("ann", "bob");
      await deploy({});
      for (const means of MEANS) await untilSuspended(means, 2);
      expect(new Set(paid.map(String)).size).toBe(MEANS.length * 2);
    });

    test("that swaps steps which differ only in their text is caught, unlike an edit or another order of keys", async () => {
      gates.open("ann");
      await start(transfer, [], { id: "transfer" });
      await untilSuspended("transfer", 3);
      await deploy({ sorts: true }, STRICT);
      await send("transfer", "go");
      expect(await stallOf("transfer")).toMatch(/load#\d.* for the function that the code now gives to load#\d/);
      await deploy({ note: "edited" }, STRICT);
      expect(await getRun("transfer").result()).toEqual(["payer", "payee"]);
      expect(await warningsOf("transfer")).toEqual([]);
    });

    test("that changes an argument on purpose is a warning, and under strict a stall that a person can accept", async () => {
      gates.open("ann");
      for (const id of ["lenient", "strict"]) await start(payout, ["argument", ["ann"]], { id });
      for (const id of ["lenient", "strict"]) await untilSuspended(id, 1);
      await deploy({ note: "new" });
      await send("lenient", "go");
      await getRun("lenient").result();
      expect(await warningsOf("lenient")).toEqual([expect.stringMatching(/pay#1 .* with other arguments/)]);
      await deploy({ note: "new" }, STRICT);
      await send("strict", "go");
      expect(await stallOf("strict")).toMatch(/pay#1 .* with other arguments.*accept: true/);
      await runs.resume("strict", { accept: true });
      await getRun("strict").result();
      expect(paid).toHaveLength(2);
    });

    test("does not stall a step that was cut off and takes no key, or one whose argument is always different", async () => {
      for (const means of ["keyless", "noisy"] as const) await start(payout, [means, ["ann"]], { id: means });
      await gates.reached("ann", 2);
      await deploy({ note: "new" });
      gates.open("ann");
      for (const id of ["keyless", "noisy"]) {
        await untilSuspended(id, 1);
        expect(await warningsOf(id)).toHaveLength(1);
      }
      expect(new Set(paid.map(String)).size).toBe(2);
    });

    test("that corrects the argument of a failed step lets a resumed run go on", async () => {
      const run = await start(fixable, []);
      await expect(run.result()).rejects.toThrow("Refused.");
      await deploy({ note: "fixed" });
      await runs.resume(run.id);
      await getRun(run.id).result();
      expect(paid.map(([cents]) => cents)).toEqual(["-5", "5"]);
    });

    test("that renames a step in flight is caught before it runs again under another key", async () => {
      const run = await start(payout, ["named", ["ann"]]);
      await gates.reached("ann");
      await deploy({ renamed: true }, STRICT);
      expect(await stallOf(run.id)).toMatch(/it had old#1 under way, and the code no longer asks for that/);
      expect(paid).toHaveLength(1);
    });
  },
  { suspendAfter: 0 },
);
