import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { type AddressInfo, connect, createServer as createNetServer } from "node:net";
import { join } from "node:path";
import DataLoader from "dataloader";
import pRetry from "p-retry";
import { getRun, receive, runs, send, sleep, start, step } from "perdure";
import { expect, onTestFinished, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { audit, post, untilItWorks, withTimeout } from "./fixtures/helpers.js";
import { stallOf, STRICT, untilSuspended, warningsOf } from "./expect-caught.js";

async function bank() {
  const posts: unknown[] = [];
  const server = createServer((request, response) => response.end(String(posts.push(request.url))));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { posts, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/` };
}

async function posting(url: string, awaits: boolean) {
  "use workflow";
  const reply = post(url);
  await (awaits ? reply : sleep(1));
}

async function auditing(file: string) {
  "use workflow";
  audit(file);
  await receive();
}

async function impatient(milliseconds: number) {
  "use workflow";
  return withTimeout(receive(), milliseconds);
}

async function withLibrary(name: string) {
  "use workflow";
  if (name === "p-retry") return pRetry(() => gated("bad"), { minTimeout: 1 });
  const loader = new DataLoader((keys: readonly string[]) => Promise.all(keys.map((key) => gated(key))));
  return Promise.all([loader.load("a"), loader.load("b").then(() => loader.load("c"))]);
}

/** As a library does that loads a module on its first use. */
let library: typeof import("node:path") | undefined;
let loading: () => Promise<typeof import("node:path")>;
async function basename(path: string) {
  library ??= await loading();
  return library.basename(path);
}

async function lazy(beside: boolean) {
  "use workflow";
  await step("first", () => gates.arrivals.push("first"));
  const [name] = await Promise.all([
    basename("a/b").then((base) => step("name", () => base)),
    beside && gated("beside"),
  ]);
  await receive();
  return name;
}

/** As an ORM does that loads its engine on first use, and then sends the statement. */
let insert: () => Promise<unknown>;
async function forgetful(beside: boolean) {
  "use workflow";
  await Promise.all([insert().then(() => step("next", () => 1)), beside && gated("beside")]);
}

async function overdue() {
  "use workflow";
  const due = Date.now() - 5;
  await sleep(due - Date.now());
  return receive({ timeout: due - Date.now() });
}

async function freezing(how: string) {
  "use workflow";
  if (how === "helper") await untilItWorks(() => sleep(NaN));
  for (let round = 0; how === "sync"; round++);
  for (;;) {
    try {
      await sleep(NaN);
    } catch {
      continue;
    }
  }
}

async function charge() {
  "use step";
}
Object.assign(charge, { maxRetries: 0 });

async function ported(what: string) {
  "use workflow";
  if (what === "fetch") globalThis.fetch = charge as never;
  else await charge();
  await sleep(1);
}

onBothStores(
  "what is not durable",
  (store) => {
    const relaunch = (options = {}) => store.relaunch({ suspendAfter: 0, ...options });

    test("a request that is awaited outside a step is sent once for one build, and the error names the call", async () => {
      const { posts, url } = await bank();
      const run = await start(posting, [url, true]);
      expect(await stallOf(run.id)).toMatch(
        /not durable \(at .*\): fetch \(called at test\/features\/ordinary-code\/fixtures\/helpers\.ts:\d+\)/,
      );
      await eventually(() => expect(posts).toHaveLength(1));
      store.logs = [];
      await relaunch();
      await eventually(() => expect(store.logs).toEqual([expect.stringContaining("is stalled")]));
      await relaunch({ appVersion: "next" });
      await eventually(() => expect(store.logs).toHaveLength(3));
      await eventually(() => expect(posts).toHaveLength(2));
    });

    test("a file that a helper writes, or a request that it does not await, is warned of with the line", async () => {
      const { url } = await bank();
      const [writes, posts] = [
        await start(auditing, [join(store.folder, "audit")]),
        await start(posting, [url, false]),
      ];
      await untilSuspended(writes.id, 0);
      await posts.result();
      expect(await warningsOf(writes.id)).toEqual([
        expect.stringMatching(/calls fs\.appendFileSync \(at .*helpers\.ts:\d+\)/),
      ]);
      expect(await warningsOf(posts.id)).toEqual([expect.stringMatching(/calls fetch \(at .*helpers\.ts:\d+\)/)]);
      expect(readFileSync(join(store.folder, "audit"), "utf8")).toBe("x");
    });

    test("under strict neither happens", async () => {
      await relaunch(STRICT);
      const { posts, url } = await bank();
      const file = join(store.folder, "audit");
      for (const run of [await start(auditing, [file]), await start(posting, [url, false])]) {
        expect(await stallOf(run.id)).toMatch(/outside any step/);
      }
      expect([existsSync(file), posts]).toEqual([false, []]);
    });

    test("a helper's timeout stalls the run with its line, and one that is cleared in time does no harm", async () => {
      const [late, prompt] = [await start(impatient, [700]), await start(impatient, [600_000])];
      expect(await stallOf(late.id)).toMatch(/a timer \(called at .*helpers\.ts:\d+\)\. Use sleep\(\)/);
      expect(await prompt.status()).toBe("running");
      await send(prompt.id, "in time");
      expect(await prompt.result()).toBe("in time");
    });

    test("the error names a library that works by timers, and what to use", async () => {
      gates.open("bad", "a", "b", "c");
      await expect(withLibrary("p-retry")).rejects.toThrow(/a timer in the package p-retry.* option `retries`/);
      await expect(withLibrary("dataloader")).rejects.toThrow(/in the package dataloader.* one step/);
    });

    test.for([false, true])(
      "a module that is loaded on first use delays the run, live and in a replay (%s)",
      async (beside) => {
        loading = () => gates.pass("load").then(() => import("node:path"));
        library = undefined;
        const run = await start(lazy, [beside]);
        await gates.reached("load");
        if (beside) await gates.reached("beside");
        gates.open("load");
        await eventually(() => expect(library).toBeDefined());
        gates.open("beside");
        await untilSuspended(run.id, beside ? 3 : 2);
        library = undefined;
        loading = () => import("node:fs/promises").then((fs) => fs.stat(".")).then(() => import("node:path"));
        await send(run.id, "go");
        expect(await getRun(run.id).result()).toBe("b");
        expect([gates.count("first"), gates.count("beside")]).toEqual([1, Number(beside)]);
      },
    );

    test.for([false, true])("a query that is sent after such a load is not sent again (%s)", async (beside) => {
      const rows: string[] = [];
      const server = createNetServer((peer) => peer.on("data", (row) => (rows.push(String(row)), peer.write("ok"))));
      await once(server.listen(0, "127.0.0.1"), "listening");
      const socket = connect((server.address() as AddressInfo).port, "127.0.0.1");
      onTestFinished(() => void (socket.destroy(), server.close()));
      insert = () => gates.pass("load").then(() => (socket.write("row"), once(socket, "data")));
      const run = await start(forgetful, [beside]);
      await gates.allReached("load", ...(beside ? ["beside"] : []));
      gates.open("load");
      await eventually(() => expect(rows).toHaveLength(1));
      gates.open("beside");
      await untilStatus(run.id, "stalled");
      await store.relaunch(STRICT);
      await eventually(async () =>
        expect(store.logs.filter((line) => /a write to a socket/.test(line))).toHaveLength(2),
      );
      expect(rows).toEqual(["row"]);
    });

    test("a time that has passed is no wait at all", async () => {
      expect(await overdue()).toBeUndefined();
    });

    test("what only works under Vercel Workflow is told so", async () => {
      await relaunch(STRICT);
      const real = fetch;
      expect(await stallOf((await start(ported, ["fetch"])).id)).toMatch(/assigns to globalThis\.fetch/);
      expect(fetch).toBe(real);
      expect(await stallOf((await start(ported, ["retries"])).id)).toMatch(
        /maxRetries.*configure\(charge, \{ retries \}\)/,
      );
    });

    // Each takes five seconds of a core, and the store plays no part.
    test.for(store.kind === "sqlite" ? ["own", "helper"] : ["sync"])(
      "a run that never yields (%s) is stopped alone, once",
      async (how) => {
        const run = await start(freezing, [how]);
        expect(await stallOf(run.id)).toMatch(
          /ran for 5 seconds \(at test\/features\/ordinary-code\/.*\) without waiting/,
        );
        expect(await overdue()).toBeUndefined();
        await runs.cancel(run.id);
      },
    );
  },
  { suspendAfter: 0 },
);
