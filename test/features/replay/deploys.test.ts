import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";
import { configure, getRun, patched, receive, runs, send, sendMany, shutdown, start } from "perdure";
import { expect, test } from "vitest";
import perdure from "../../../transformer/bundlers/esbuild.js";
import { Program } from "../../support/processes.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

let done: string[] = [];

async function charge() {
  "use step";
  done.push("charge");
}

async function reserve() {
  "use step";
  done.push("reserve");
}

async function notify() {
  "use step";
  done.push("notify");
}

async function original() {
  "use workflow";
  await charge();
  await reserve();
  await receive();
  return "original";
}

async function reordered() {
  "use workflow";
  await reserve();
  await charge();
  await receive();
  return "reordered";
}

async function extended() {
  "use workflow";
  await charge();
  await reserve();
  await receive();
  await notify();
  return "extended";
}

async function guarded() {
  "use workflow";
  const swapped = patched("reserve-first");
  await (swapped ? reserve() : charge());
  await (swapped ? charge() : reserve());
  await receive();
  return swapped ? "new branch" : "old branch";
}

const VERSIONS = [original, reordered, extended, guarded];

/** The bundles are in a temporary folder, from which the package can't be found by name. */
const builtRuntime: Plugin = {
  name: "built-runtime",
  setup: (bundler) =>
    bundler.onResolve({ filter: /^perdure/ }, ({ path }) => ({
      path: fileURLToPath(new URL(`../../../dist/runtime/${path.split("/")[1] ?? "index"}.js`, import.meta.url)),
      external: true,
    })),
};

onBothStores(
  "deploys",
  (store) => {
    /** Restarts the worker with this version as the workflow "checkout". */
    async function deploy(version: () => Promise<string>) {
      await shutdown();
      for (const one of VERSIONS) configure(one, { name: one === version ? "checkout" : one.name });
      await store.launch({ suspendAfter: 0 });
    }

    async function begin(count: number) {
      await deploy(original);
      const ids = Array.from({ length: count }, (_, n) => `order-${n}`);
      await Promise.all(ids.map((id) => start("checkout", [], { id })));
      await eventually(async () => expect(await runs.list({ status: "suspended" })).toHaveLength(count));
      done = [];
      return ids;
    }

    const approve = (ids: string[]) => sendMany(ids.map((runId) => ({ runId, message: "yes" })));
    const results = async (ids: string[]) => new Set(await Promise.all(ids.map((id) => getRun(id).result())));

    test("reordered steps stall runs with the reason, and after a rollback they go on by themselves", async () => {
      const ids = await begin(5);
      await deploy(reordered);
      await approve(ids);
      await eventually(async () => expect(await runs.list({ status: "stalled" })).toHaveLength(5));
      const reason =
        /step charge#1 \(recorded at .*deploys\.test\.ts:\d+.*asks for reserve#1 \(at .*deploys\.test\.ts:\d+/;
      expect(await runs.get(ids[0]!)).toMatchObject({
        entries: 2,
        error: { code: "STALLED", message: expect.stringMatching(reason) },
      });
      await deploy(original);
      expect(await results(ids)).toEqual(new Set(["original"]));
      expect(done).toEqual([]);
      expect(await runs.history(ids[0]!)).toMatchObject([{ kind: "stalled", detail: expect.stringMatching(reason) }]);
    });

    test("a resume offers a stalled run again to a worker that has refused it", async () => {
      const [id] = (await begin(1)) as [string];
      await deploy(reordered);
      await send(id, "yes");
      await untilStatus(id, "stalled");
      await runs.resume(id);
      await eventually(async () =>
        expect((await runs.history(id)).map((event) => event.kind)).toEqual(["stalled", "resumed", "stalled"]),
      );
    });

    test("a step added at the end is taken by old runs, which keep the version that began them", async () => {
      const ids = await begin(3);
      const { appVersion, fingerprint } = (await runs.get(ids[0]!))!;
      await deploy(extended);
      await approve(ids);
      expect(await results(ids)).toEqual(new Set(["extended"]));
      expect(done).toEqual(["notify", "notify", "notify"]);
      expect(await runs.get(ids[0]!)).toMatchObject({ appVersion, fingerprint });
      const young = (await runs.get((await start("checkout", [])).id))!;
      expect(young.appVersion).not.toBe(appVersion);
      expect(young.fingerprint).not.toBe(fingerprint);
    });

    test("a change that patched() guards lets old and new runs finish, each on its branch", async () => {
      const ids = await begin(3);
      await deploy(guarded);
      const young = await start("checkout", []);
      await untilStatus(young.id, "suspended");
      await approve([...ids, young.id]);
      expect(await results(ids)).toEqual(new Set(["old branch"]));
      expect(await young.result()).toBe("new branch");
      expect(done).toEqual(["reserve", "charge"]);
    });

    test("a waiting run goes on under a minified build with an unrelated edit", async () => {
      const source = readFileSync(new URL("fixtures/approval.ts", import.meta.url), "utf8");
      const execute = async (text: string, minify: boolean, mode: string) => {
        const [entry, outfile] = [join(store.folder, "app.ts"), join(store.folder, `${mode}.mjs`)];
        writeFileSync(entry, text);
        const plugins = [builtRuntime, perdure()];
        await build({ entryPoints: [entry], outfile, minify, plugins, bundle: true, format: "esm", platform: "node" });
        expect(readFileSync(outfile, "utf8").includes("function approveOrder")).toBe(!minify);
        const program = new Program(outfile, [mode], store.env);
        expect([await program.exited, program.stderr]).toEqual([0, ""]);
        return program.lines;
      };
      expect(await execute(source, false, "begin")).toEqual(["before", "reserved lamp"]);
      expect(await execute(source.replace('"before";', '\n\n"after";'), true, "finish")).toEqual([
        "after",
        "approved 4",
      ]);
    });
  },
  false,
);
