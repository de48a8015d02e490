import { fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { launch } from "perdure";
import { expect, onTestFinished, test, vi } from "vitest";
import { SCHEMA_VERSION } from "../../runtime/store/schema/migrations.js";
import { sql } from "../../runtime/store/sql.js";
import { onBothStores, type TestStore } from "../support/stores.js";

// These tests boot many processes, which takes long on a busy machine.
vi.setConfig({ testTimeout: 180_000 });

async function identity(value: unknown) {
  "use workflow";
  return value;
}

async function loadedProcess(store: TestStore, ...args: string[]) {
  const child = fork(new URL("fixtures/boot.js", import.meta.url), args, {
    env: { ...process.env, ...store.env },
    execArgv: [],
    stdio: ["ignore", "pipe", "inherit", "ipc"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child, "message");
  return child;
}

test("a database that can't be reached is named, and its password is not", async () => {
  const server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  const { port } = server.address() as AddressInfo;
  const error = await launch({ database: `postgres://app:hunter2@127.0.0.1:${port}/shop` }).catch((error) => error);
  expect(error.code).toBe("STORE_UNAVAILABLE");
  expect(error.message).toMatch(new RegExp(`127.0.0.1:${port}/shop .* Check that the server is up`));
  expect(inspect(error, { depth: null })).not.toContain("hunter2");
  // It does not fall back on the default store.
  await expect(identity(1)).rejects.toMatchObject({ code: "SHUT_DOWN" });
});

test("a URL that can't be read is refused without its password", async () => {
  const error = await launch({ database: "postgres://app:hunter2#@[/shop" }).catch((error) => error);
  expect(error.code).toBe("INVALID_ARGUMENT");
  expect(inspect(error, { depth: null })).not.toContain("hunter2");
});

function readOnly(server: string) {
  const url = new URL(server);
  url.searchParams.set("options", "-c default_transaction_read_only=on");
  return url.href;
}

onBothStores(
  "opening a store",
  (store) => {
    test("20 processes boot on an empty store, one dies in mid-migration, and the rest start", async () => {
      const [doomed, ...rest] = await Promise.all(
        Array.from({ length: 20 }, (_, index) => loadedProcess(store, index === 0 ? "doomed" : "sound")),
      );
      doomed.send("go");
      await once(doomed.stdout!, "data");
      const exits = rest.map((child) => once(child, "exit"));
      await Promise.all(rest.map((child) => (child.send("go"), once(child, "message"))));
      doomed.kill("SIGKILL");
      expect(await Promise.all(exits)).toEqual(Array(19).fill([0, null]));
      expect(await store.query("select version from perdure.migrations")).toHaveLength(SCHEMA_VERSION);
    });

    test("a store of a newer format is refused, and left as it is", async () => {
      await store.query(sql`insert into perdure.migrations (version) values (${SCHEMA_VERSION + 1})`);
      const refusal = { code: "STORE_TOO_NEW", message: expect.stringContaining("Upgrade perdure") };
      await expect(store.launch()).rejects.toMatchObject(refusal);
      expect(await store.query("select id from perdure.workers")).toEqual([]);
    });

    test("a store that can't be written is refused with what to check, and a later launch works", async () => {
      const file = join(store.folder, "notes.txt");
      writeFileSync(file, "not a database\n".repeat(100));
      const advice =
        store.kind === "sqlite" ? /can't be used: .* Check that/ : /can't be used: .* Connect to the primary/;
      const refusal = { code: "STORE_UNAVAILABLE", message: expect.stringMatching(advice) };
      // The store itself can be written here, but not the folder of its workers' locks.
      writeFileSync(`${file}.db-workers`, "");
      for (const database of store.kind === "sqlite"
        ? [file, join(file, "perdure.db"), `${file}.db`]
        : [readOnly(store.database)])
        await expect(store.launch({ database })).rejects.toMatchObject(refusal);
      expect(readFileSync(file, "utf8")).toBe("not a database\n".repeat(100));
      await store.launch();
      expect(await identity(1)).toBe(1);
    });
  },
  false,
);
