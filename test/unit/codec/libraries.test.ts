import { createRequire } from "node:module";
import { Decimal } from "decimal.js";
import { DeleteResult, InsertResult, UpdateResult } from "kysely";
import pg from "pg";
import superjson, { SuperJSON } from "superjson";
import { expect, test } from "vitest";
import {
  decode,
  encode,
  encodeThrown,
  preview,
  registerClass,
  registerSuperjson,
} from "../../../runtime/codec/index.js";
import { refusal } from "../../support/refusal.js";

const text = (value: unknown) => encode(value, "It");
const again = <T>(value: T) => decode(text(value)) as T;

test("the results of pg and Kysely become plain data, and their look-alikes don't", () => {
  const result = Object.assign(new pg.Result("", pg.types), { command: "SELECT", rowCount: 1, rows: [{ n: 1 }] });
  expect(again(result)).toStrictEqual({ command: "SELECT", rowCount: 1, oid: null, rows: [{ n: 1 }], fields: [] });
  expect(again([new InsertResult(1n, 2n), new UpdateResult(3n, undefined), new DeleteResult(4n)])).toStrictEqual([
    { insertId: 1n, numInsertedOrUpdatedRows: 2n },
    { numUpdatedRows: 3n, numChangedRows: undefined },
    { numDeletedRows: 4n },
  ]);
  class Receipt {
    insertId = 1;
    print() {}
  }
  expect(refusal(() => text(new Receipt()))).toMatch(/class "Receipt"/);
});

// Every later release must read these texts.
test("an interval and the rows of postgres.js keep what they can do, also when they are stored again", () => {
  const interval = pg.types.getTypeParser(pg.types.builtins.INTERVAL)("1 day 02:00:03.5");
  const copy = again(again(interval));
  expect([{ ...copy }, copy.toPostgres(), copy.toISO()]).toEqual([
    { ...interval },
    interval.toPostgres(),
    interval.toISO(),
  ]);
  expect(() => copy.days++).toThrow(TypeError);
  const storedInterval =
    '~{"$class":["pg.Interval",{"fields":{"days":1},"texts":{"toPostgres":"1 days","toISO":"P1D"}}]}';
  const storedRows = '~{"$class":["postgres.Result",{"rows":[{"n":1}],"count":1,"command":"SELECT","columns":null}]}';
  for (const stored of [storedInterval, storedRows]) expect(text(decode(stored))).toBe(stored);
  const rows = decode(storedRows) as { n: number }[] & { count: number };
  expect([rows.count, Object.keys(rows), JSON.stringify(rows)]).toEqual([1, ["0"], '[{"n":1}]']);
  expect(rows.map(({ n }) => n)).toStrictEqual([1]);
});

test("a decimal comes back as its own class, and one with other settings has to be registered", () => {
  const CommonJs = createRequire(import.meta.url)("decimal.js") as typeof Decimal;
  expect(text(new Decimal("0.1"))).toBe('~{"$class":["decimal.js.Decimal","0.1"]}');
  expect(preview(text(new CommonJs("0.1")))).toEqual({ "[Decimal]": "0.1" });
  for (const Class of [Decimal, CommonJs]) {
    for (const digits of ["-0", "NaN", "-Infinity", "1.234567890123456789012345678901e-400"]) {
      const copy = again(new Class(digits));
      expect([copy.constructor === Class, copy.valueOf()]).toEqual([true, digits]);
    }
  }
  const Short = Decimal.clone({ precision: 2 });
  expect(refusal(() => text({ price: new Short(1) }))).toMatch(
    /value.price is a Decimal. Call registerClass\(Decimal\)/,
  );
  registerClass(Short);
  expect([again(new Short(1)).div(3).toString(), again(new Decimal(1)).div(3).sd()]).toEqual(["0.33", 20]);
  expect(refusal(() => registerClass(Decimal))).toMatch(/^DUPLICATE_NAME/);
  expect(refusal(() => decode('~{"$class":["prisma.Decimal","1"]}'))).toMatch(
    /^UNREADABLE_VALUE.*Install @prisma\/client/,
  );
});

test("a registered class whose state is in a WeakMap is refused, and one with no state is not", () => {
  const cents = new WeakMap<object, number>();
  class Price {
    get cents() {
      return cents.get(this);
    }
  }
  class Marker {
    toString() {
      return "marker";
    }
  }
  registerClass(Price);
  registerClass(Marker);
  const price = new Price();
  cents.set(price, 5);
  expect(refusal(() => text(price))).toMatch(/"Price", whose state is not in its fields.*encode:/);
  expect(again(new Marker())).toBeInstanceOf(Marker);
});

test("what superjson has been taught can be stored, with all that perdure's own codec knows inside it", () => {
  class Order {
    lines: { order: Order; scan: Buffer }[] = [];
  }
  class User {
    name = "Ann";
    password = "secret";
  }
  class Money {
    #cents: number;
    constructor(cents: number) {
      this.#cents = cents;
    }
    get cents() {
      return this.#cents;
    }
  }
  const own = new SuperJSON();
  superjson.registerClass(Order);
  expect(refusal(() => text(new Order()))).toMatch(/class "Order"/);
  registerSuperjson(superjson);
  registerSuperjson(own);
  own.registerClass(User, { identifier: "user", allowProps: ["name"] });
  own.registerClass(Money);
  class Tags extends Set {}
  class Lines extends Array {}
  own.registerClass(Tags);
  own.registerClass(Lines);
  for (const value of [new Money(5), new Tags(), new Lines()])
    expect(refusal(() => text(value))).toMatch(/class "(Money|Tags|Lines)".* needs a transformer: superjson/);
  const isApplicable = (value: unknown) => value instanceof Money;
  own.registerCustom<Money, number>(
    { isApplicable, serialize: ({ cents }) => cents, deserialize: (n) => new Money(n) },
    "money",
  );

  const order = new Order();
  order.lines.push({ order, scan: Buffer.from("é") });
  const copy = again(order);
  expect(copy).toStrictEqual(order);
  expect(copy.lines[0].order).toBe(copy);
  const stored = '~[{"$fields":["superjson.class.user",{"name":"Ann"}]},{"$class":["superjson.custom.money",5]}]';
  expect(text([new User(), new Money(5)])).toBe(stored);
  expect(decode(stored)).toEqual([expect.any(User), expect.objectContaining({ cents: 5 })]);
  expect(preview(stored)).toEqual([{ "[superjson.class.user]": { name: "Ann" } }, { "[superjson.custom.money]": 5 }]);
  expect(refusal(() => text(Object.assign(new Order(), { call() {} })))).toMatch(/value.call is a function/);
  expect(refusal(() => decode('~{"$class":["superjson.custom.other",5]}'))).toMatch(/call registerSuperjson\(\)/);
  expect(refusal(() => registerSuperjson(JSON as never))).toMatch(/must be the default export of superjson/);

  own.registerCustom(
    { isApplicable: (): never => expect.unreachable(), serialize: String, deserialize: String },
    "broken",
  );
  expect(decode(encodeThrown(new Error("no", { cause: new WeakSet() }), "It"))).toMatchObject({ cause: "[WeakSet]" });
});
