import * as v from "valibot";
import { expect, test } from "vitest";
import { z } from "zod";
import { checkInteger, checkName, checkOneOf, checkOptions, quote } from "../../runtime/base/argument-checks.js";
import { checkStepOptions, checkWorkflowOptions } from "../../runtime/config/step-and-workflow-options.js";
import { refusal } from "../support/refusal.js";

test("an unknown option is refused with the nearest name, if one is near", () => {
  const refused = (options) => refusal(() => checkOptions(options, ["retries", "retryDelay", "timeout"], "step()"));
  expect(refused({ retrys: 1 })).toContain('Unknown option "retrys" in step(). Did you mean "retries"?');
  expect(refused({ maxRetries: 1 })).toContain('Did you mean "retries"?');
  expect(refused({ colour: 1 })).toContain("step(). The options are: retries, retryDelay, timeout.");
  for (const other of [null, 5, [], Promise.resolve({})]) expect(refused(other)).toContain("must be an object");
});

test("a name is limited in bytes, and must be text that a database keeps", () => {
  expect(checkName("😀".repeat(256), "id")).toHaveLength(512);
  expect(refusal(() => checkName("😀".repeat(256) + "x", "id"))).toMatch(/^LIMIT_EXCEEDED: id .*1024 bytes/);
  for (const name of ["", 7, "a\0", "\ud83d", "\ude00\ud83d"]) {
    expect(refusal(() => checkName(name, "id"))).toMatch(/^INVALID_ARGUMENT: id must be/);
  }
});

test("integers fit in 32 bits, and choices are listed", () => {
  expect([checkInteger(2 ** 31 - 1, "n", 1), checkInteger(-0, "n", 0)]).toEqual([2 ** 31 - 1, 0]);
  for (const value of [0, 1.5, 2 ** 31, "1", NaN])
    expect(refusal(() => checkInteger(value, "n", 1))).toContain("from 1");
  expect(checkOneOf("all", ["all", "first"], "until")).toBe("all");
  expect(refusal(() => checkOneOf("First", ["all", "first"], "until"))).toContain('Did you mean "first"?');
});

test("quoted text is short, can't drive a terminal, and shows no password", () => {
  expect(quote("a\n\x1b[2J\x9b\u202e")).toBe('"a\\n\\u001b[2J\\u009b\\u202e"');
  expect(quote("x" + "😀".repeat(1e4))).toBe(`"x${"😀".repeat(39)}…"`);
  expect(quote(`postgres://me:${"p@/".repeat(50)}@db/app`)).toBe('"postgres://me:***@db/app"');
  expect(quote("host=db password = x y")).toBe('"host=db password = ***"');
  for (const start of ["postgres//", "postgres:/", "postgres:///", "postgres://a/b", "//", ""]) {
    expect(quote(`${start}me:/hunter2@db/app`)).toBe(`"${start}me:***@db/app"`);
  }
  for (const id of ["user:ann@example.com", "daily@2030-01-31T09:00:00.000Z"]) expect(quote(id)).toBe(`"${id}"`);
});

test("options come back as given, with durations in milliseconds and input as a list", () => {
  expect(checkStepOptions(undefined, "x")).toStrictEqual({});
  expect(checkStepOptions({ retries: 0, retryDelay: "2s", name: undefined }, "x")).toStrictEqual({
    retries: 0,
    retryDelay: 2000,
  });
  const schemas = [z.string(), v.number()];
  expect(checkWorkflowOptions({ input: schemas[0], timeout: "1m" }, "x")).toEqual({
    input: [schemas[0]],
    timeout: 60_000,
  });
  expect(checkWorkflowOptions({ input: schemas }, "x").input).toEqual(schemas);
});

test.each([
  ...Object.entries({ name: "", retries: -1, retryDelay: "5", backoff: 0.5, maxRetryDelay: null }).map((e) => [
    ...e,
    checkStepOptions,
  ]),
  ...Object.entries({ shouldRetry: true, timeout: 0, preemptible: 1 }).map((e) => [...e, checkStepOptions]),
  ...Object.entries({ id: "a", queue: 1, input: [{}], recover: "no", maxRecoveries: 1.5, durable: 0 }).map((e) => [
    ...e,
    checkWorkflowOptions,
  ]),
])("the option %s refuses %j", (key, value, check) => {
  expect(refusal(() => check({ [key]: value }, "configure(f)"))).toContain(`${key} in configure(f) must be`);
});
