import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Program } from "../support/processes.js";
import { eventually, onBothStores } from "../support/stores.js";

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

onBothStores(
  "examples",
  (store) => {
    /** Runs what the command on the example's page runs. */
    function example(name: string) {
      const file = `examples/${name}/main.ts`;
      expect(read(`examples/${name}/README.md`)).toContain(`npm run example:${name}\n`);
      expect(JSON.parse(read("package.json")).scripts[`example:${name}`]).toContain(
        `--import perdure/register ${file}`,
      );
      return new Program(file, [], { ...store.env, PORT: "0" });
    }

    async function server(name: string) {
      const program = example(name);
      const origin = (await program.line(/^Listening on /)).split(" ").at(-1);
      const ask = async (method: string, path: string, headers = {}) => {
        const response = await fetch(origin + path, { method, headers });
        return `${response.status} ${(await response.text()).trim()}`;
      };
      return { program, ask };
    }

    test("an approval outlasts its server, and its link works once", async () => {
      const first = await server("approval");
      const id = (await first.ask("POST", "/expenses?amount=120")).replace("201 ", "");
      const link = (await first.program.line(/^To the manager/)).split(" ").at(-1);
      expect(await first.ask("GET", `/expenses/${id}`)).toBe("200 waiting");
      await first.program.kill();

      const { program, ask } = await server("approval");
      expect(await ask("POST", `/decisions/${id}/approve`)).toMatch(/^404 /);
      expect(await ask("POST", `${link}/maybe`)).toMatch(/^400 /);
      expect(await ask("POST", `${link}/approve`)).toBe("202 Thank you.");
      await eventually(async () => expect(await ask("GET", `/expenses/${id}`)).toBe("200 paid"));
      expect(await ask("POST", `${link}/reject`)).toMatch(/^404 /);
      expect(await ask("POST", "/expenses?amount=much")).toMatch(/^400 /);
      await program.kill();
      expect([program.lines.filter((line) => line.startsWith("Paid")), program.stderr]).toEqual([["Paid 120."], ""]);
    });

    test.runIf(store.kind === "sqlite")("a cart outlasts its server, and is charged once", async () => {
      const tea = '200 {"items":{"tea":2},"cents":900}';
      const first = await server("cart");
      expect(await first.ask("POST", "/carts/ann/items?item=tea&count=2")).toBe(tea);
      expect(await first.ask("POST", "/carts/ann/items?item=gold")).toBe('422 "We have no gold."');
      expect(await first.ask("POST", "/carts/ann/items?item=tea&count=-1")).toMatch(/^400 /);
      await first.program.kill();

      const { program, ask } = await server("cart");
      const checkOut = () => ask("POST", "/carts/ann/checkout", { "idempotency-key": "first" });
      expect(await ask("GET", "/carts/ann")).toBe(tea);
      const receipt = await checkOut();
      expect([receipt, await checkOut()]).toEqual([expect.stringMatching(/^200 "receipt-/), receipt]);
      expect(await ask("POST", "/carts/ann/items?item=jam")).toBe('409 "The cart is closed."');
      expect(await ask("GET", "/carts/bob")).toMatch(/^404 /);
      await program.kill();
      expect([program.lines.slice(1), program.stderr]).toEqual([["Charged 900."], ""]);
    });

    test("the nightly digests go out three a second", async () => {
      const program = example("queue");
      expect([await program.exited, program.stderr]).toEqual([0, ""]);
      const [tick, ...digests] = program.lines;
      const next = new Date(tick!.replace("Next tick: ", ""));
      expect(next.toLocaleTimeString("en-GB", { timeZone: "Europe/Lisbon" })).toBe("02:30:00");
      expect(digests.pop()).toBe("Sent 7 digests.");
      const times = digests.map((line) => Date.parse(line.split(" ")[0]!)).sort();
      expect(times).toHaveLength(7);
      for (const n of [0, 1, 2, 3]) expect(times[n + 3]! - times[n]!).toBeGreaterThanOrEqual(1000);
    });
  },
  false,
);
