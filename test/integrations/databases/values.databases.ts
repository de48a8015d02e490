// What needs a second process, or a library that is not at hand. The rest is in `test/unit/codec/libraries.test.ts`.
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { root } from "../../compiler/project.js";
import { sharedPostgres } from "../../support/shared-postgres.js";
import { install, prisma } from "./install.js";

const OTHERS = ["temporal-polyfill@1", "@js-temporal/polyfill@0.5", "big.js@6", "superjson@1.13"];

/** Runs a module in `folder`, as a new process that has the codec. Gives what it returns, or the error's message. */
async function inProcess(folder: string, body: string) {
  const file = join(folder, "main.js");
  const codec = JSON.stringify(join(root, "dist/runtime/codec/index.js"));
  writeFileSync(
    file,
    `import { decode, encode, registerClass, registerSuperjson } from ${codec};
    console.log(JSON.stringify(await (async () => { ${body} })().catch((error) => error.message)));`,
  );
  return JSON.parse((await promisify(execFile)(process.execPath, [file], { cwd: folder })).stdout);
}

test("Prisma's Decimal comes back as its class in a process that has not met one", async () => {
  const folder = await install(prisma(7));
  const text = await inProcess(
    folder,
    `const { Prisma, PrismaClient } = await import("./client.js");
    const { PrismaPg } = await import("@prisma/adapter-pg");
    const db = new PrismaClient({ adapter: new PrismaPg({ connectionString: ${JSON.stringify(await sharedPostgres())} }) });
    const rows = await db.$queryRaw\`select 0.1 as price\`;
    await db.$disconnect();
    return encode([rows[0].price, new Prisma.Decimal("0.2")], "It");`,
  );
  const read = `const [one, other] = decode(${JSON.stringify(text)}); const { Prisma } = await import("./client.js");
    return [one instanceof Prisma.Decimal, other.constructor === Prisma.Decimal, one.plus(other).toString()];`;
  expect(await inProcess(folder, read)).toEqual([true, true, "0.3"]);
  const registered = `const { Prisma } = await import("./client.js"); registerClass(Prisma.Decimal);
    return encode(new Prisma.Decimal(5), "It");`;
  expect(await inProcess(folder, registered)).toBe('~{"$class":["Decimal","5"]}');
  expect(await inProcess(await install(OTHERS), `return decode(${JSON.stringify(text)});`)).toMatch(
    /Install @prisma\/client here/,
  );
});

test("Prisma 6's Decimal is stored once it is registered, as the error says", async () => {
  const body = `const { Prisma } = await import("./client.js"); let refusal;
    try { encode(new Prisma.Decimal(5), "It"); } catch (error) { refusal = error.message; }
    registerClass(Prisma.Decimal);
    return [refusal, decode(encode(new Prisma.Decimal(5), "It")).plus(1)];`;
  expect(await inProcess(await install(prisma(6)), body)).toEqual([
    expect.stringContaining("registerClass(Decimal)"),
    "6",
  ]);
});

test.each(["temporal-polyfill", "@js-temporal/polyfill"])("the classes of %s can be registered", async (name) => {
  const texts = {
    PlainDate: "2026-02-28[u-ca=gregory]",
    PlainTime: "12:30:00.000000001",
    PlainDateTime: "2026-02-28T12:30:00",
    PlainYearMonth: "2026-02",
    PlainMonthDay: "02-28",
    ZonedDateTime: "2026-10-25T01:30:00+00:00[Europe/London]",
    Instant: "2026-02-28T12:30:00.000000001Z",
    Duration: "P1MT90M",
  };
  const body = `const { Temporal } = await import("${name}"); let refusal;
    try { encode(Temporal.PlainDate.from("2026-02-28"), "It"); } catch (error) { refusal = error.message; }
    const again = (value) => decode(encode(value, "It"));
    const texts = Object.entries(${JSON.stringify(texts)}).map(([name, text]) => {
      registerClass(Temporal[name]);
      const value = again(Temporal[name].from(text));
      return [name, value instanceof Temporal[name] && value.toString()];
    });
    return [refusal, Object.fromEntries(texts), again(Temporal.Duration.from({ milliseconds: 1500 })).milliseconds];`;
  const refusal = expect.stringContaining("registerClass(Temporal.PlainDate)");
  expect(await inProcess(await install(OTHERS), body)).toEqual([refusal, texts, 1500]);
});

test("big.js and superjson 1 work", async () => {
  const body = `const { default: Big } = await import("big.js");
    const { SuperJSON } = await import("superjson");
    registerClass(Big);
    class Cart { total = new Big("0.1"); }
    SuperJSON.registerClass(Cart);
    registerSuperjson(SuperJSON);
    const cart = decode(encode(new Cart(), "It"));
    return [cart instanceof Cart, cart.total.plus("0.2")];`;
  expect(await inProcess(await install(OTHERS), body)).toEqual([true, "0.3"]);
});
