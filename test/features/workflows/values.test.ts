import { getRun, start } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { recoverEveryPrefix, replayed, untilJournaled } from "../../support/read-journal.js";

async function echo<T>(value: T) {
  "use step";
  return value;
}

async function relay<T>(value: T) {
  "use workflow";
  return echo(value);
}

async function raise(thrown: unknown) {
  "use step";
  throw thrown;
}

async function relayThrown(text: string) {
  "use workflow";
  const error = await raise(new RangeError(text)).catch((error) => error);
  throw new Error(error.message, { cause: await raise(text).catch((thrown) => thrown) });
}

async function lateCatch() {
  "use workflow";
  const failing = gated("bad");
  const derived = (async () => gated("bad too"))().then(() => "unreachable");
  const other = await gated("other");
  return [other, await failing.catch((error) => error.message), await derived.catch((error) => error.message)];
}

const kept = { count: 1 };

async function giveKept() {
  "use step";
  return kept;
}

async function mutating() {
  "use workflow";
  (await giveKept()).count++;
  return giveKept();
}

const TEXT = "nul \0, half \ud83d, whole 😀, \\u0000, '; drop table perdure.runs; -- $1";

onBothStores("values", (store) => {
  test("arguments and results come back exactly, live and in replay", async () => {
    const value = {
      parsed: JSON.parse('{"constructor":{"prototype":{"polluted":1}},"__proto__":{"polluted":1}}'),
      binary: [Buffer.from([0, 255]), new Uint8Array([1, 2]).buffer, new Float64Array([0.5])],
      odd: [undefined, NaN, -0, 2n ** 70n, new Date(0), new Map([[1, new Set([/a/g])]])],
      [TEXT]: TEXT,
    };
    const run = await start(relay, [value]);
    for (const result of [await run.result(), await replayed(store, run.id)] as (typeof value)[]) {
      const { parsed, ...rest } = result;
      expect({ ...rest, parsed: value.parsed }).toEqual(value);
      expect(JSON.stringify(parsed)).toBe(JSON.stringify(value.parsed));
      expect(Object.getPrototypeOf(parsed)).toBe(Object.prototype);
    }
    expect({}).not.toHaveProperty("polluted");
  });

  test("an error's text comes back exactly, and so does a thrown string", async () => {
    const run = await start(relayThrown, [TEXT]);
    await expect(run.result()).rejects.toMatchObject({ message: TEXT, cause: TEXT });
    await expect(replayed(store, run.id)).rejects.toMatchObject({ message: TEXT, cause: TEXT });
    expect(await getRun(run.id).status()).toBe("failed");
  });

  test("the first execution gets a decoded copy, as a replay does", async () => {
    expect(await mutating()).toEqual({ count: 1 });
  });

  // Vitest fails the file on any unhandled rejection.
  test("a step that fails long before it is caught is no unhandled rejection, live or in replay", async () => {
    const run = await start(lateCatch, []);
    gates.open("bad", "bad too");
    await untilJournaled(store, run.id, 2);
    gates.open("other");
    expect(await run.result()).toEqual(["other", "bad", "bad too"]);
    expect(await recoverEveryPrefix(store, run.id)).toEqual(Array(4).fill(["other", "bad", "bad too"]));
  });
});
