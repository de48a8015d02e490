import { Socket } from "node:net";
import { types } from "node:util";
import { afterEach, expect, test } from "vitest";
import { z } from "zod";
import { decode, encodeThrown, instanceOf, registerClass, reviveErrorClass } from "../../../runtime/codec/index.js";
import { errorClasses, FatalError, RetryableError, TimeoutError } from "../../../runtime/base/errors.js";
import { defaultLimits, limits } from "../../../runtime/base/limits.js";

const again = (thrown) => decode(encodeThrown(thrown, "The error")) as Error & Record<string, never>;
afterEach(() => void Object.assign(limits, defaultLimits));

class ApiError extends Error {
  #status = 402;
  get status() {
    return this.#status;
  }
  isFinal() {
    return this.status < 500;
  }
}
ApiError.prototype.name = "ApiError";
class CardError extends ApiError {
  code = "declined";
}

test("an error keeps its marks, also when it is cut down, and no other symbol", () => {
  const [mark, data, own] = [Symbol.for("library.error"), Symbol.for("library.data"), Symbol("own")];
  const error = Object.assign(new Error("x".repeat(5000)), { [mark]: true, [data]: "text", [own]: true });
  for (const payload of [defaultLimits.payload, 2000]) {
    limits.payload = payload;
    const copy = again(again(error));
    expect([Object.getOwnPropertySymbols(copy), copy[mark]]).toEqual([[mark], true]);
  }
  expect(encodeThrown(new Error("plain"), "The error")).not.toContain("marks");
});

test.each([Error, TypeError, RangeError, SyntaxError, EvalError, ReferenceError, URIError, FatalError])(
  "%o keeps its class, message, stack, cause and fields",
  (Class) => {
    const error = Object.assign(new Class("a\0\ud83d", { cause: new URIError("why") }), { at: new Date(0) });
    const copy = again(error);
    expect(Object.getPrototypeOf(copy)).toBe(Class.prototype);
    expect(types.isNativeError(copy)).toBe(true);
    expect([copy.message, copy.stack, copy.cause]).toEqual([error.message, error.stack, error.cause]);
    expect({ ...copy }).toEqual({ ...error });
  },
);

test("AggregateError, DOMException and RetryableError keep what is special to them", () => {
  const all = again(new AggregateError([new TypeError("a"), 2], "all"));
  expect(all).toBeInstanceOf(AggregateError);
  expect(all.errors).toStrictEqual([new TypeError("a"), 2]);
  const aborted = again(AbortSignal.abort().reason);
  expect([aborted instanceof DOMException, aborted.name, aborted.code]).toEqual([true, "AbortError", 20]);
  expect(again(new RetryableError("later", { retryAfter: "2s" })).retryAfter).toBe(2000);
});

test.each([undefined, null, "text", 0, 1n, { code: 1 }])("a thrown %o comes back", (thrown) => {
  expect(again(thrown)).toEqual(thrown);
});

test("an unknown class is known by name, through re-encoding too, and has its methods after the check", () => {
  const text = encodeThrown(new CardError("no"), "The error");
  expect(encodeThrown(decode(text), "The error")).toBe(text);
  const copy = again(decode(text));
  expect(Object.getPrototypeOf(copy)).toBe(Error.prototype);
  expect([copy.name, copy.code, copy.status]).toEqual(["ApiError", "declined", 402]);
  expect([TypeError, FatalError, class Other extends Error {}].some((Class) => instanceOf(copy, Class))).toBe(false);
  expect(instanceOf(copy, ApiError) && copy.isFinal()).toBe(true);
  expect(encodeThrown(copy, "The error")).toBe(text);
  expect(instanceOf(copy, CardError) && instanceOf(copy, ApiError)).toBe(true);
  expect(Object.getPrototypeOf(copy)).toBe(CardError.prototype);
});

test("instanceOf is instanceof for anything that was not decoded", () => {
  expect([instanceOf([], Array), instanceOf(1, Number), instanceOf(null, Object)]).toEqual([true, false, false]);
  expect(instanceOf(new CardError(), class CardError {})).toBe(false);
  expect(() => instanceOf({}, undefined)).toThrow(TypeError);
});

test("a library's class is not taken for perdure's of the same name", () => {
  const library = { TimeoutError: class extends Error {} };
  const copy = again(new library.TimeoutError());
  expect([instanceOf(copy, TimeoutError), instanceOf(copy, library.TimeoutError)]).toEqual([false, true]);
  expect(instanceOf(again(new TimeoutError("late")), library.TimeoutError)).toBe(false);
});

test("a subclass of perdure's errors is still one", () => {
  class OutOfStock extends FatalError {}
  const copy = again(new OutOfStock("none"));
  expect([copy instanceof errorClasses.FatalError, copy.code, instanceOf(copy, OutOfStock)]).toEqual([
    true,
    "FATAL",
    true,
  ]);
});

test("a registered error needs no check, and keeps its stack", () => {
  class Plain extends Error {}
  class Coded extends Error {}
  registerClass(Plain);
  registerClass(Coded, { encode: (error) => error.message, decode: (message) => new Coded(message) });
  for (const error of [new Plain("a"), new Coded("b")]) {
    expect(again(error)).toStrictEqual(error);
    expect(again(error).stack).toBe(error.stack);
  }
});

test("a thrown instance that is no Error keeps its class and fields", () => {
  class Redirect {
    to = "/login";
  }
  const copy = again(again(new Redirect()));
  expect([copy.to, copy instanceof Error, instanceOf(copy, Redirect)]).toEqual(["/login", false, true]);
});

test("zod's error keeps its issues", () => {
  const copy = again(z.string().safeParse(1).error);
  expect(instanceOf(copy, z.ZodError)).toBe(true);
  expect(copy.issues).toMatchObject([{ code: "invalid_type" }]);
});

test("reviveErrorClass gives an error and its causes the classes that this process threw", () => {
  const error = new AggregateError([new CardError("a")], "all", { cause: new ApiError("b") });
  (error.cause as Error).cause = error;
  const copy = reviveErrorClass(again(error)) as AggregateError;
  expect(copy.cause).toBeInstanceOf(ApiError);
  expect(copy.errors[0]).toBeInstanceOf(CardError);
  expect(reviveErrorClass("text")).toBe("text");
});

test("fields that can't be stored are described or dropped", () => {
  const response = Object.defineProperty({ status: 503 }, "body", { enumerable: true, get: () => JSON.parse("") });
  const error = Object.assign(new Error("down"), { request: new Socket(), retry() {}, response, hooks: [() => {}] });
  Object.assign(response, { error, after: error.hooks });
  const copy = again(error);
  expect(Object.keys(copy)).toEqual(["request", "response", "hooks"]);
  expect(copy).toMatchObject({ request: "[Socket]", response: { status: 503, body: "[unreadable]" } });
  expect(copy.response.error).toBe(copy);
  expect(copy.response.after).toBe(copy.hooks);
});

test.each([2000, 100_000])("an error past a limit of %i bytes is cut down, not lost", (payload) => {
  limits.payload = payload;
  const big = "x".repeat(payload);
  const cause = Object.assign(new RangeError("why"), { rows: new Array(payload).fill(1) });
  const error = Object.assign(new CardError(`no ${big}`, { cause }), { response: { status: 500, data: big } });
  const text = encodeThrown(error, "The error");
  expect(Buffer.byteLength(text)).toBeLessThanOrEqual(payload);
  const copy = decode(text) as CardError;
  expect(instanceOf(copy, CardError)).toBe(true);
  expect(copy).toMatchObject({ code: "declined", status: 402, response: { status: 500 }, cause: { message: "why" } });
  expect(copy.message).toMatch(/^no x+… \[cut from \d+ characters\]$/);
});

test("encodeThrown never throws", () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(again(proxy).message).toBe("The error could not be read.");
  expect(again(Object.assign(new Error("kept"), { proxy })).message).toBe("kept");
  expect(again(Symbol())).toBe("[symbol]");
  let chain = new Error("first");
  for (let depth = 0; depth < 2000; depth++) chain = new Error("last", { cause: chain });
  expect(again(chain).message).toBe("last");
});
