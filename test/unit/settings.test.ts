import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { homedir, hostname, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import pg from "pg";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { defaultLimits } from "../../runtime/base/limits.js";
import { resolveSettings } from "../../runtime/config/settings.js";
import { refusal } from "../support/refusal.js";

const FILE = "perdure.config.json";
const home = process.cwd();
const refused = (options?) => refusal(() => resolveSettings(options));

beforeEach(() => {
  process.chdir(mkdtempSync(join(tmpdir(), "perdure-settings-")));
  for (const name of Object.keys(process.env)) if (name.startsWith("PERDURE_")) vi.stubEnv(name, undefined);
});
afterEach(() => {
  const directory = process.cwd();
  process.chdir(home);
  rmSync(directory, { recursive: true });
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test("the defaults", () => {
  expect(resolveSettings(undefined)).toEqual({
    database: resolve(".perdure/perdure.db"),
    notices: [],
    schema: "perdure",
    worker: true,
    workerId: `${hostname()}-${process.pid}`,
    lease: 30_000,
    suspendAfter: 2000,
    limits: defaultLimits,
    logger: expect.anything(),
    defaults: { workflow: {}, step: {} },
  });
});

test("launch() beats the environment, which beats the file, key by key", () => {
  const defaults = { step: { retries: 1, retryDelay: "1m" }, workflow: { timeout: "1h" } };
  writeFileSync(
    FILE,
    JSON.stringify({ schema: "file", lease: "1s", appVersion: "file", limits: { name: 9 }, defaults }),
  );
  vi.stubEnv("PERDURE_SCHEMA", "env");
  vi.stubEnv("PERDURE_LEASE", "2s");
  vi.stubEnv("PERDURE_APP_VERSION", "");
  expect(
    resolveSettings({ schema: "launch", lease: undefined, limits: { entries: 5 }, defaults: { step: { retries: 2 } } }),
  ).toMatchObject({
    schema: "launch",
    lease: 2000,
    appVersion: "file",
    limits: { ...defaultLimits, name: 9, entries: 5 },
    defaults: { step: { retries: 2, retryDelay: 60_000 }, workflow: { timeout: 3_600_000 } },
  });
});

test("a database is a URL, a pool or a path", () => {
  const database = (value) => resolveSettings({ database: value }).database;
  for (const same of ["postgres://me:pw@db/app", "postgresql://me@/app?host=/run", ":memory:", new pg.Pool()]) {
    expect(database(same)).toBe(same);
  }
  for (const path of ["a b.db", "sqlite:a b.db", "sqlite://a b.db", "file:./a b.db"]) {
    expect(database(path)).toBe(resolve("a b.db"));
  }
  expect(["file:///a%20b.db", "sqlite:///a.db", "sqlite::memory:"].map(database)).toEqual([
    "/a b.db",
    "/a.db",
    ":memory:",
  ]);
});

test.each([
  ...["mysql://me:hunter2@db/app", "postgres://me:hunter2#@db:x/app", "postgres:/me:hunter2@db", "me:hunter2@db/app"],
  ...[
    '"postgres://me:hunter2@db/app',
    "host=db password=hunter2",
    "localhost:5432/app",
    "",
    "sqlite:",
    "file:a?mode=ro",
  ],
  ...[{ password: "hunter2" }, new pg.Client({ password: "hunter2" })],
])("a bad database is refused without its password (%#)", (database) => {
  expect(refused({ database })).toMatch(/^INVALID_ARGUMENT: database in the options of launch\(\)/);
  expect(refused({ database })).not.toContain("hunter2");
});

test.each(
  [
    ...["postgres//app:hunter2@host/db", "postgres//host/db", "//app:hunter2@host/db", "sqlite://app:hunter2@host/db"],
    ...["localhost/shop", "10.0.0.5/shop", "db.eu.example.com/shop"],
  ]
    .map((text) => [text, "a server's address"])
    .concat(
      [
        "${DATABASE_URL}",
        "$DATABASE_URL",
        "$db",
        "%DATABASE_URL%",
        "DATABASE_URL",
        "data/${NAME}.db",
        "$HOME/a.db",
        "{{ db }}",
        "<your database>",
      ].map((text) => [text, "not replaced"]),
      ["undefined", "undefined/a.db", "[object Object]"].map((text) => [text, "was missing"]),
      ["/hunter2", "1/hunter2", "?hunter2", "#hunter2", "12?a=hunter2", "p@ss/hunter2"].map((password) => [
        `postgres://app:${password}@db/shop`,
        "percent-encode",
      ]),
      ["postgres://postgres://app:hunter2@db/shop", "postgres:///app:hunter2@db"].map((text) => [
        text,
        "not a valid URL",
      ]),
      ["/shop&", "/shop;", "/shop ", "&", "/shop?user=app?"].map((before) => [
        `postgres://db${before}password=hunter2`,
        "out of place",
      ]),
      Object.entries({
        "PERDURE_DATABASE_URL=postgres://app:hunter2@db/shop": "a setting's name",
        '"shop.db': "quotation mark",
        "shop.db # ours": "comment",
        '{"host":"db","password":"hunter2"}': "is JSON",
        "shop.db?mode=ro": "parameters",
        "data\new.db": "backslash twice",
        "--json": "is a flag",
        ":memory": ":memory:",
      }),
    ),
)("the database %j is refused with its cause", (database, cause) => {
  expect(refused({ database })).toContain(cause);
  expect(refused({ database })).not.toContain("hunter2");
});

test("quotes and ~ are read as a shell reads them, and odd addresses that are right stay so", () => {
  const database = (value) => resolveSettings({ database: value }).database;
  expect(
    ['"shop.db"', "'shop.db' ", "~/shop.db", "sqlite:~/shop.db", '"postgres://me:pw@db/app"'].map(database),
  ).toEqual([
    ...[resolve("shop.db"), resolve("shop.db"), join(homedir(), "shop.db"), join(homedir(), "shop.db")],
    "postgres://me:pw@db/app",
  ]);
  for (const path of [
    "shop",
    "data//a.db",
    "/home/me@corp/10:30/a@b.db",
    "Project #2/a$b.db",
    "it's.db",
    "./localhost",
    "~a.db",
  ]) {
    expect(database(path)).toBe(resolve(path));
  }
  for (const rest of [
    "me:p@ss@db/app",
    "me:password=@db/app",
    "me:pw@db/shop@eu",
    "db:5432/app?user=me@corp&password=a@b",
    "db:5432?user=me@corp",
    "me:pw@/app?host=/cloudsql/a:b:c",
  ]) {
    expect(database(`postgres://${rest}`)).toBe(`postgres://${rest}`);
  }
});

test.each(['"shop.db"', "~/shop.db", "${DATABASE_URL}"])(
  "a store that exists under the name %s keeps its runs",
  (name) => {
    mkdirSync("~");
    writeFileSync(name, "");
    expect(resolveSettings({ database: name })).toMatchObject({
      database: resolve(name),
      notices: [expect.stringContaining("a file of exactly that name exists")],
    });
  },
);

test("a database that is named where perdure does not look is pointed out", () => {
  const notices = (options?) => resolveSettings(options).notices.join();
  writeFileSync("perdure.config.ts", "");
  expect(notices()).toContain("perdure.config.ts is not read");
  vi.stubEnv("PERDURE_DATABASE", "shop.db");
  expect(notices()).toContain("PERDURE_DATABASE is not read");
  writeFileSync(".env", "PERDURE_DATABASE_URL=postgres://me:hunter2@db/app");
  expect(notices()).toMatch(/^PERDURE_DATABASE_URL in .env is not used: the store is .perdure\/perdure.db/);
  expect(notices({ database: "shop.db" })).toBe("");
});

test("the file may name its schema, for editors", () => {
  writeFileSync(FILE, '{ "$schema": "./schema.json", "lease": "PT1M" }');
  expect(resolveSettings(undefined).lease).toBe(60_000);
});

test("a URL in the wrong place shows no password either", () => {
  const url = "postgres://me:hunter2@db/app";
  for (const options of [url, { schema: url }, { [url]: 1 }]) expect(refused(options)).not.toContain("hunter2");
});

test.each([
  [{ databse: "a" }, 'Did you mean "database"?'],
  [{ schema: 'a"b' }, "schema in"],
  [{ schema: "a".repeat(51) }, "at most 50"],
  [{ lease: 499 }, "at least 500 ms"],
  [{ queues: "emails" }, "a list"],
  [{ limits: { name: 1025 } }, "limits.name in the options of launch() must be a whole number from 1 to 1024"],
  [{ logger: { warn() {} } }, "debug, info, warn and error"],
  [{ defaults: { step: { name: "a" } } }, "defaults.step.name in the options of launch() can't have a default"],
  [{ defaults: { workflow: { id() {} } } }, "can't have a default"],
  [{ defaults: null }, "must be an object"],
])("%j is refused", (options, message) => {
  expect(refused(options)).toContain(message);
});

test("a bad variable is named", () => {
  vi.stubEnv("PERDURE_LEASE", "30");
  expect(refused()).toContain("The environment variable PERDURE_LEASE must be a duration with a unit");
});

test.each([
  ['{\r\n"limits": {\r\n"name": 0 } }', `limits.name in ${FILE}:3 must be`],
  ['{\n"limits": {\n"nmae": 1 } }', `Unknown option "nmae" in limits in ${FILE}:3`],
  ['{\n"database": "postgres://me:hunter2@db"\n"worker": true }', `${FILE}:3 is not valid JSON: comma expected.`],
  ['{"worker": true,\n"worker": false}', `${FILE}:2 sets "worker" a second time`],
  ['{"__proto__": {}}', 'Unknown option "__proto__"'],
  ["", "is empty"],
  ["// nothing", "is not valid JSON"],
  ["[]", "must be an object"],
  [Buffer.from('{\n"workerId": "café"}', "latin1"), "neither UTF-8 nor UTF-16, at line 2"],
])("a bad file is refused at its line (%#)", (content, message) => {
  writeFileSync(FILE, content);
  expect(refused()).toContain(message);
});

test("a file that can't be read is not taken for none", () => {
  mkdirSync(FILE);
  expect(refused()).toContain("EISDIR");
});

test("the file may have comments, and be saved in any Unicode form", () => {
  const text = '{\r\n  // Ours\r\n  "workerId": "café 😀",\r\n}\r\n';
  for (const marked of [text, `\ufeff${text}`]) {
    for (const bytes of [
      Buffer.from(marked),
      Buffer.from(marked, "utf16le"),
      Buffer.from(marked, "utf16le").swap16(),
    ]) {
      writeFileSync(FILE, bytes);
      expect(resolveSettings(undefined).workerId).toBe("café 😀");
    }
  }
});

test("the default logger prints warnings and errors, as text", () => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {});
  const { logger } = resolveSettings(undefined);
  logger.debug("quiet");
  logger.info("quiet");
  logger.warn("100%d\x1b[2J\r\nnext", 5);
  expect(printed.mock.calls).toEqual([["%s", "perdure: 100%d\\u001b[2J\\u000d\nnext 5"]]);
});
