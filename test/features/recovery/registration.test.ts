import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { configure, registerInstance, start } from "perdure";
import { expect, test, vi } from "vitest";
import { Claims } from "../../../runtime/store/dispatch/claims.js";
import { sql } from "../../../runtime/store/sql.js";
import { eventually, onBothStores } from "../../support/stores.js";

class Mailer {
  constructor(private readonly sender: string) {}

  async send() {
    "use workflow";
    return this.sender;
  }
}

async function identity(value: unknown) {
  "use workflow";
  return value;
}

async function twin() {
  "use workflow";
  return "twin";
}

test("one name is for one object, and one object has one name", () => {
  const mailer = registerInstance(new Mailer("a"), "taken");
  expect(registerInstance(mailer, "taken")).toBe(mailer);
  expect(() => registerInstance(new Mailer("b"), "taken")).toThrow('Another object is already registered as "taken"');
  expect(() => registerInstance(mailer, "other")).toThrow('This object is already registered as "taken"');
});

test("a method is refused on an object that a recovery could not find", async () => {
  await expect(new Mailer("a").send()).rejects.toThrow("Call registerInstance(");
});

onBothStores("registration", (store) => {
  test("a bound method is started on its object, and one with bound arguments is refused", async () => {
    const [first, second] = ["a", "b"].map((name) => registerInstance(new Mailer(name), `${store.kind} ${name}`));
    expect(await (await start(second.send.bind(second), [])).result()).toBe("b");
    expect(await (await start(first.send.bind(first).bind(second), [])).result()).toBe("a");
    expect(await (await start(identity.bind(first), [1])).result()).toBe(1);
    expect(await first.send.bind(first)()).toBe("a");
    await expect(start(first.send.bind(new Mailer("c")), [])).rejects.toThrow("Call registerInstance(");
    await expect(start(identity.bind(null, 1), [])).rejects.toThrow("Give it the workflow itself");
    expect(() => configure(first.send.bind(first), {})).toThrow("Give it the workflow itself");
  });

  test("runs wait for a late workflow or instance, with one warning each, and block no others", async () => {
    const name = `late_${store.kind}`;
    const looks = vi.spyOn(Claims.prototype, "neglected");
    const lateRuns = [await start(name, []), await start(name, []), await start("Mailer.send", [], { instance: name })];
    expect(await (await start(identity, ["other"], { delay: 1 })).result()).toBe("other");
    await eventually(() => expect(store.logs).toHaveLength(2));
    looks.mockClear();
    await eventually(() => expect(looks).toHaveResolved());
    looks.mockRestore();

    const file = join(store.folder, "late.ts");
    writeFileSync(file, `export async function ${name}() { "use workflow"; return "loaded"; }`);
    await import(/* @vite-ignore */ file);
    expect([await lateRuns[0].result(), await lateRuns[1].result()]).toEqual(["loaded", "loaded"]);
    expect(await lateRuns[2].status()).toBe("queued");
    registerInstance(new Mailer("registered"), name);
    expect(await lateRuns[2].result()).toBe("registered");
    expect(store.logs.toSorted()).toEqual([
      expect.stringMatching(`"Mailer.send" .* no object is registered here as "${name}"`),
      expect.stringMatching(`"${name}" .* has not loaded that workflow`),
    ]);
  });

  test("two workflows with one name are refused with both places, until one is renamed", async () => {
    configure(twin, { name: "identity" });
    await expect(identity(1)).rejects.toThrow(/named "identity": at \S+\.ts:\d+ and at \S+\.ts:\d+/);
    configure(twin, { name: "twin" });
    expect([await identity(1), await twin()]).toEqual([1, "twin"]);
  });

  test("a run whose input can't be decoded fails with the reason, and the next is executed", async () => {
    await store.relaunch({ worker: false });
    const inputs = ['~[{"$fields":["Cart",{}]}]', "[1,", '["sound"]'];
    const runs = await Promise.all(inputs.map(() => start(identity, [0])));
    for (const [index, input] of inputs.entries())
      await store.query(sql`update perdure.runs set input = ${input} where id = ${runs[index].id}`);
    await store.relaunch();
    await expect(runs[0].result()).rejects.toThrow(/arguments of run .* can't be read.*Cart/);
    await expect(runs[1].result()).rejects.toMatchObject({ code: "UNREADABLE_VALUE" });
    expect(await runs[2].result()).toBe("sound");
  });
});
