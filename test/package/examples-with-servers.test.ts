import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Program } from "../support/processes.js";
import { onBothStores } from "../support/stores.js";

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

    async function approvalServer() {
      const program = example("approval");
      const origin = (await program.line(/^Listening on /)).split(" ").at(-1);
      const ask = async (method: string, path: string) => {
        const response = await fetch(`${origin}/expenses${path}`, { method });
        return `${response.status} ${(await response.text()).trim()}`;
      };
      return { program, ask };
    }

    test("an approval outlasts its server, and only the first decision counts", async () => {
      const first = await approvalServer();
      const id = (await first.ask("POST", "?amount=120")).replace("201 ", "");
      expect(await first.ask("GET", `/${id}`)).toBe("200 waiting");
      await first.program.kill();

      const { program, ask } = await approvalServer();
      expect(await ask("POST", `/${id}/approve`)).toBe("200 paid");
      expect(await ask("POST", `/${id}/reject`)).toBe("200 paid");
      expect(await ask("POST", "/unknown/approve")).toBe("404 No such expense.");
      expect(await ask("POST", "?amount=much")).toMatch(/^400 /);
      await program.kill();
      expect(program.lines.slice(1)).toEqual([`Paid 120 for expense ${id}.`]);
    });

    test("the agent's client reconnects, and prints what the page shows", async () => {
      const program = example("agent");
      expect([await program.exited, program.stderr]).toEqual([0, ""]);
      const shown = /```text\n(.*?)\n```/s.exec(read("examples/agent/README.md"))![1]!;
      expect(program.lines.map((line) => line.trim())).toEqual(shown.split("\n"));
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
