// Offers perdure input at and past each of its default limits, and prints what came of it as lines of JSON.
import { launch, receive, send, setEvent, shutdown, start, step, transaction, writeStream } from "perdure";

const MIB = 1024 * 1024;

const nested = (depth: number) => Array.from({ length: depth }).reduce((inner) => [inner], 0);
/** Small in memory, and 4 GB as text. */
const repeated = (text: string) => Array.from({ length: 4096 }, () => text);

const values: Record<string, () => unknown> = {
  "a text of 33 MiB": () => "x".repeat(33 * MIB),
  "a text that passes 32 MiB once escaped": () => "\0".repeat(30 * MIB),
  "a Buffer of 500 MiB": () => Buffer.alloc(500 * MIB),
  "one text of 1 MiB, 4,096 times": () => repeated("x".repeat(MIB)),
  "an array of length 2³² − 1": () => Array(2 ** 32 - 1),
  "257 levels": () => nested(257),
  "100,000 levels": () => nested(100_000),
};

async function length(value: unknown) {
  "use workflow";
  return (await step("copy", () => value as string)).length;
}

async function waiting() {
  "use workflow";
  await receive("never");
}

const make = (name: string) => values[name]();

async function stores(place: string, name: string) {
  "use workflow";
  if (place === "a step's result") await step("make", () => make(name));
  if (place === "a transaction's result") await transaction("make", async () => make(name));
  if (place === "an event") await setEvent("key", make(name));
  if (place === "a chunk") await writeStream("key", make(name));
  return place === "a result" ? make(name) : undefined;
}

async function steps(batches: number, width: number) {
  "use workflow";
  for (let batch = 0; batch < batches; batch++) await Promise.all(Array.from({ length: width }, () => nothing()));
}

async function nothing() {
  "use step";
}

async function offer(name: string, expected: string, call: () => Promise<unknown>, quick = true) {
  const before = process.cpuUsage();
  const code = await call().then(
    () => "accepted",
    (error) => error.code ?? String(error),
  );
  const { user, system } = process.cpuUsage(before);
  console.log(JSON.stringify({ name, expected, code, quick, cpu: (user + system) / 1000 }));
}

const refuses = (name: string, call: () => Promise<unknown>) => offer(name, "LIMIT_EXCEEDED", call);

const groups = {
  async values() {
    const inbox = await start(waiting, []);
    for (const name of Object.keys(values)) {
      await refuses(`${name} as an argument`, () => length(make(name)));
      await refuses(`${name} as a message`, () => send(inbox.id, make(name)));
      for (const place of ["a step's result", "a transaction's result", "an event", "a chunk", "a result"]) {
        await refuses(`${name} as ${place}`, () => stores(place, name));
      }
    }
    await offer("255 levels in an argument", "accepted", () => length(nested(255)));
  },

  async names() {
    const inbox = await start(waiting, []);
    for (const name of ["x".repeat(1025), "é".repeat(513), "x".repeat(100 * MIB)]) {
      const size = `${Buffer.byteLength(name)} bytes`;
      await refuses(`an id of ${size}`, () => start(length, [""], { id: name }));
      await refuses(`a topic of ${size}`, () => send(inbox.id, 1, { topic: name }));
      await refuses(`a step's name of ${size}`, () => step(name, () => 1));
    }
    // Random, so that Postgres can't compress them to fit its indexes.
    const longest = () => Buffer.from(crypto.getRandomValues(new Uint8Array(768))).toString("base64");
    await offer("an id, a topic and a key of 1,024 bytes", "accepted", async () => {
      const run = await start(waiting, [], { id: longest(), dedupe: longest() });
      await send(run.id, 1, { topic: longest(), idempotencyKey: longest() });
    });
  },

  largest: () => offer("31 MiB as an argument and a result", "accepted", () => length("x".repeat(31 * MIB)), false),
  long: () => offer("1,001,000 steps, 1,000 at a time", "LIMIT_EXCEEDED", () => steps(1001, 1000), false),
};

await launch();
await groups[process.argv[2]]();
await shutdown({ timeout: 0 });
