import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sharedPostgres } from "../../../support/shared-postgres.js";
import { Application } from "./application.js";
import { manual } from "./manual.js";
import { NOT_COMPILED } from "./order.js";

/** Valid as JavaScript and as TypeScript. */
const TRIAL = `
import { currentRun, sleep, step } from "perdure";
import { price } from "./prices";

export async function charge() {
  "use step";
  return "charged";
}

export async function trial() {
  "use workflow";
  const failing = (async () => step("fail", () => Promise.reject(new RangeError("caught late"))))();
  await sleep("30d");
  const late = await failing.catch((error) => error instanceof RangeError);
  const values = await step("values", () => [new Date(0), new Map([[1, Buffer.from("a")]]), { price: price() }]);
  return [currentRun().workflow, await charge(), late, values];
}
`;
const SPEC = `
import { launch, runs, shutdown, start } from "perdure";
import { crashTest, launchTest } from "perdure/testing";
import { charge, trial } from "./trial";

jest.mock("./prices", () => ({ price: () => 7 }));
const values = [new Date(0), new Map([[1, Buffer.from("a")]]), { price: 7 }];

test("a step is mocked, and time skips", async () => {
  const kit = await launchTest();
  kit.mock(charge, () => "mocked");
  expect(await trial()).toStrictEqual(["trial", "mocked", true, values]);
  await kit.close();
}, 60000);

test("a crash at each entry changes nothing", () =>
  crashTest(async () => expect(await trial()).toEqual(["trial", "charged", true, values])), 60000);

test("a real store works too", async () => {
  await launch({ database: process.env.PERDURE_DATABASE_URL, schema: "jest_" + Date.now() + "_" + process.pid });
  expect(await runs.get((await start(trial, [])).id)).toMatchObject({ workflow: "trial" });
  await shutdown();
}, 60000);
`;
const sources = (extension: string, change = (text: string) => text) => ({
  "package.json": { name: "shop" },
  [`prices.${extension}`]: change("export function price() { return 1; }"),
  [`trial.${extension}`]: change(TRIAL),
  [`one.test.${extension}`]: change(SPEC),
  [`two.test.${extension}`]: change(SPEC),
});

function toCommonJs(text: string) {
  const names = [...text.matchAll(/^export (?:async )?function (\w+)/gm)].map(([, name]) => name);
  const body = text.replace(/^import (\{.*\}) from (".*");/gm, "const $1 = require($2);").replace(/^export /gm, "");
  return names.length > 0 ? `${body}\nmodule.exports = { ${names} };` : body;
}

const compilerOptions = { target: "es2022", module: "commonjs", strict: true, skipLibCheck: true };
const { files } = manual("Jest");

describe.each([
  { name: "Jest with its defaults", packages: ["jest"], files: sources("js", toCommonJs) },
  { name: "Jest with @swc/jest", packages: ["jest", "@swc/core", "@swc/jest"], files: sources("ts") },
  {
    name: "Jest 29 with ts-jest",
    packages: ["jest@29", "ts-jest", "typescript@5.9", "@types/jest@29", "@types/node@20"],
    files: { ...sources("ts"), "tsconfig.json": { compilerOptions } },
  },
])("$name", ({ packages, files: own }) => {
  const app = new Application();
  beforeAll(() => app.install(packages));
  afterAll(() => app.remove());

  test("runs workflows, in two files of one process, with coverage and on Postgres", async () => {
    app.reset({ ...own, ...files });
    const onPostgres = { PERDURE_DATABASE_URL: await sharedPostgres() };
    for (const output of [await app.succeed("jest -i"), await app.succeed("jest -i --coverage", onPostgres)]) {
      expect(output).toContain("6 passed, 6 total");
      expect(output).not.toContain("perdure:");
    }
  });

  test.runIf(packages.length === 1)("runs them as ES modules too", async () => {
    const asModule = (text: string) => text.replace(/^jest\.mock.*/m, "").replace(/(from "\.\/\w+)"/g, '$1.js"');
    const modules = { ...sources("js", asModule), "package.json": { name: "shop", type: "module" } };
    app.reset({ ...modules, ...files, "prices.js": "export const price = () => 7;" });
    expect(await app.succeed("jest -i", { NODE_OPTIONS: "--experimental-vm-modules" })).toContain("6 passed, 6 total");
  });

  test("reports a compile error with its line", async () => {
    const name = Object.keys(own).find((file) => file.startsWith("trial."))!;
    app.reset({ ...own, ...files }).edit(name, (text) => text.replace('await sleep("30d")', 'await fetch("a")'));
    const jest = app.start("jest -i one");
    expect(await jest.exited).toBe(1);
    expect(jest.output).toMatch(/trial\.[jt]s[:(]13\b.*perdure\/io/);
  });

  test.runIf(packages.includes("ts-jest"))("says so if a transform of the project's own comes first", async () => {
    const config = `export default { preset: "perdure", transform: { "\\\\.ts$": "ts-jest" } };`;
    const jest = app.reset({ ...own, "jest.config.mjs": config }).start("jest -i one -t mocked");
    await jest.says(new RegExp(`${NOT_COMPILED.source}.*Under Jest`));
    await jest.kill();
  });
});
