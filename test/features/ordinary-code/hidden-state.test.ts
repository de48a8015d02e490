import { AsyncLocalStorage } from "node:async_hooks";
import { EventEmitter } from "node:events";
import { Session } from "node:inspector";
import pLimit from "p-limit";
import PQueue from "p-queue";
import { getRun, receive, runs, send, start, step, transaction } from "perdure";
import pino from "pino";
import { beforeEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { onBothStores } from "../../support/stores.js";
import { Cart, Client, counter, Day, list, loggers, numbers } from "./fixtures/hiding.js";
import { stallOf, STRICT, untilSuspended } from "./expect-caught.js";

let effects: unknown[];
beforeEach(() => void (effects = []));

const record = (value: unknown) => void effects.push(value);
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

async function upload(form: FormData) {
  "use step";
  return form.get("page");
}

async function pages() {
  "use workflow";
  const [url, query, headers, form] = [
    new URL("https://shop.test/"),
    new URLSearchParams(),
    new Headers(),
    new FormData(),
  ];
  const [pattern, buffer, seen] = [/./g, new ArrayBuffer(1), [] as unknown[]];
  for (const page of ["1", "2"]) {
    for (const pairs of [url.searchParams, query, headers, form]) pairs.set("page", page);
    pattern.exec("abc");
    new Uint8Array(buffer).fill(Number(page));
    seen.push(
      step("get", () => `${url.search} ${query} ${headers.get("page")} ${pattern.lastIndex} ${new Uint8Array(buffer)}`),
      upload(form),
    );
  }
  return [...(await Promise.all(seen)), url.href];
}

async function manyCarts(count: number) {
  "use workflow";
  const carts = Array.from({ length: count }, () => new Cart());
  await step("count", () => carts.filter(Boolean).length);
}

function compiledCounter() {
  let count = 0;
  return () => ++count;
}

class Order extends EventEmitter {
  status = "new";
}

const of = <T>(make: () => T, change: (thing: T) => unknown) => ({ make, change }) as Kind;
type Kind = { make(): unknown; change(thing: unknown): unknown };

const HIDDEN: Record<string, Kind> = {
  privateField: of(
    () => new Cart(),
    (cart) => cart.discount(100),
  ),
  inPrivateField: of(
    () => ({ cart: new Cart() }),
    ({ cart }) => cart.add(100),
  ),
  closure: of(counter, (count) => count.next()),
  inClosure: of(list, (items) => items.add("gift")),
  compiledClosure: of(compiledCounter, (next) => next()),
  bound: of(
    () => Cart.prototype.add.bind(new Cart()),
    (add) => add(1),
  ),
  generator: of(numbers, (generator) => generator.next()),
  iterator: of(
    () => new Set([1, 2]).values(),
    (iterator) => iterator.next(),
  ),
  valueObject: of(
    () => new Day(),
    (day) => day.number++,
  ),
  listener: of(
    () => new EventEmitter().on("paid", counter().next),
    (emitter) => emitter.emit("paid"),
  ),
  emitter: of(
    () => new Order(),
    (order) => (order.status = "paid"),
  ),
};

const BUILT_IN: Record<string, Kind> = {
  url: of(
    () => new URL("https://shop.test/"),
    (url) => url.searchParams.set("page", "2"),
  ),
  headers: of(
    () => new Headers(),
    (headers) => headers.set("auth", "token"),
  ),
  abort: of(
    () => new AbortController(),
    (controller) => controller.abort(),
  ),
};
const KINDS = { ...HIDDEN, ...BUILT_IN };

async function changedByStep(kind: string) {
  "use workflow";
  const thing = KINDS[kind]!.make();
  await step("change", () => void KINDS[kind]!.change(thing));
  await step("next", () => record(kind));
}

async function changedAfterCall(kind: string, as: "step" | "transaction" = "step") {
  "use workflow";
  const thing = KINDS[kind]!.make();
  const used =
    as === "step" ? step("use", () => record(typeof thing)) : transaction("use", async () => record(typeof thing));
  KINDS[kind]!.change(thing);
  await used;
}

async function listening() {
  "use workflow";
  const [emitter, seen] = [new EventEmitter(), [] as string[]];
  emitter.on("paid", (id: string) => seen.push(id));
  await step("pay", () => emitter.emit("paid", "a"));
}

async function changedByBoth() {
  "use workflow";
  const url = new URL("https://shop.test/");
  const signed = step("sign", () => url.searchParams.set("token", "t"));
  url.pathname = "/next";
  await signed;
}

const session = new AsyncLocalStorage<{ tenant: string }>();

async function tenants(login: boolean) {
  "use workflow";
  const current = { tenant: "nobody" };
  return session.run(current, async () => {
    if (login) await step("login", () => void (session.getStore()!.tenant = "acme"));
    const seen = [];
    for (current.tenant of ["a", "b"]) seen.push(step("who", () => session.getStore()!.tenant));
    return Promise.all(seen);
  });
}

class Api {
  calls = 0;
  token() {
    return "token";
  }
  async get() {
    "use step";
    this.token();
    this.calls++;
  }
}

async function ownClient() {
  "use workflow";
  await new Api().get();
}

class Account {
  #balance = 100;
  describe() {
    return "account";
  }
  debit(amount: number) {
    const done = step("debit", () => `${this.describe()} ${this.#balance}`);
    this.#balance -= amount;
    return done;
  }
}

class Lazy {
  get table() {
    return Object.defineProperty(this, "table", { value: [1], enumerable: true }).table as number[];
  }
}

const services = { client: new Client(), count: counter(), bus: new EventEmitter().on("sent", counter().next) };
const [newLogger, logger] = [loggers(), pino({}, { write() {} })];

async function correct() {
  "use workflow";
  const { client, count, bus } = services;
  const [log, child, limit, queue] = [newLogger("run"), logger.child({}), pLimit(1), new PQueue({ concurrency: 1 })];
  const [schema, lazy, cart, account] = [z.object({ id: z.string() }), new Lazy(), new Cart(), new Account()];
  const controller = new AbortController();
  const results: unknown[] = [];
  for (const id of ["a", "b"]) {
    const calls = [
      step("shared", () => (count.next(), bus.emit("sent"), child.info(id), log.info(client.call(id)))),
      step("lazy", () => schema.parse({ id }).id + lazy.table),
      step("limited", () => limit(() => queue.add(() => pause(1).then(() => cart.total)))),
      step("limited", () => limit(() => pause(5).then(() => controller.signal.aborted))),
      account.debit(10),
    ];
    count.next();
    client.call("from the workflow");
    log.info("called");
    controller.abort();
    results.push(await Promise.all(calls));
    cart.add(5);
    if (id === "a") await receive();
  }
  return results;
}

onBothStores(
  "state that is in no public field",
  (store) => {
    test("a step sees a URL, its kin, a RegExp and an ArrayBuffer as they were at the call", async () => {
      expect(await pages()).toEqual([
        "?page=1 page=1 1 1 1",
        "1",
        "?page=2 page=2 2 2 2",
        "2",
        "https://shop.test/?page=2",
      ]);
      expect(store.logs).toEqual([]);
    });

    test("what an AsyncLocalStorage holds is like a variable", async () => {
      expect(await tenants(false)).toEqual(["a", "b"]);
      expect(await stallOf((await start(tenants, [true])).id)).toMatch(/login#1 .* changed `AsyncLocalStorage/);
    });

    test("a step's change is caught before the next effect", async () => {
      for (const kind of Object.keys(KINDS)) {
        await start(changedByStep, [kind], { id: kind });
        expect(await stallOf(kind)).toMatch(/change#1 .* changed `thing`/);
      }
      expect(effects).toEqual([]);
      expect(await stallOf((await start(changedByBoth, [])).id)).toMatch(/sign#1 .* changed `url/);
      expect(await stallOf((await start(listening, [])).id)).toMatch(/pay#1 .* changed `emitter`/);
      expect(await stallOf((await start(ownClient, [])).id)).toMatch(/changed `this`,/);
    });

    test("a change after the call that can't be put back is caught before the step begins", async () => {
      for (const kind of Object.keys(HIDDEN)) {
        await start(changedAfterCall, [kind], { id: kind });
        expect(await stallOf(kind)).toMatch(/use#1 .* would not see `thing` as it was at the call/);
      }
      const run = await start(changedAfterCall, ["closure", "transaction"]);
      expect(await stallOf(run.id)).toMatch(/would not see `thing`/);
      expect(effects).toEqual([]);
      await runs.resume(run.id, { accept: true });
      await run.result();
      expect(effects).toEqual(["object"]);
    });

    test("a step with much hidden state is looked into at first and now and then, and one with little always", async () => {
      const looks = vi.spyOn(Session.prototype, "post");
      const lookedInto = async (carts: number) => {
        const calls = [];
        for (let call = 0; call < 40; call++) {
          looks.mockClear();
          await manyCarts(carts);
          calls.push(looks.mock.calls.length > 0);
        }
        return calls;
      };
      const [few, many] = [await lookedInto(3), await lookedInto(60)];
      looks.mockRestore();
      expect(few).not.toContain(false);
      expect(many.slice(0, 3)).not.toContain(false);
      expect(many.slice(10).filter(Boolean).length).toBeOneOf([1, 2, 3]);
    });

    test("services, loggers, limiters, schemas and caches are not caught, also in a replay", async () => {
      await store.relaunch({ ...STRICT, suspendAfter: 0 });
      for (const id of ["first", "second"]) {
        await start(correct, [], { id });
        await untilSuspended(id, 5);
        await send(id, "go");
        expect(await getRun(id).result()).toEqual([
          ["run a", "a1", 0, true, "account 100"],
          ["run b", "b1", 5, true, "account 90"],
        ]);
      }
      expect(store.logs).toEqual([]);
    });
  },
  STRICT,
);
