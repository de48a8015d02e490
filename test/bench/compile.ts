// What the plugin adds to tspc, on 1,000 files of which a tenth have directives.
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { here, run, scratch, spread } from "./rig.js";
import { milliseconds } from "./workloads.js";

function source(index: number) {
  const directive = (kind: string) => (index % 10 === 0 ? `"use ${kind}";` : "");
  const parts = Array.from(
    { length: 4 },
    (_, part) => `
export interface Order${part} { id: string; lines: { sku: string; price: number; count: number }[] }

export function total${part}(order: Order${part}): number {
  return order.lines.filter((line) => line.count > 0).reduce((sum, line) => sum + line.price * line.count, 0);
}

async function charge${part}(order: Order${part}): Promise<{ id: string; amount: number }> {
  ${directive("step")}
  return { id: order.id, amount: total${part}(order) };
}

export async function checkout${index}_${part}(orders: Order${part}[]): Promise<number> {
  ${directive("workflow")}
  const payments = await Promise.all(orders.map((order) => charge${part}(order)));
  for (const order of orders) {
    try {
      await charge${part}(order);
    } catch (error) {
      if (error instanceof RangeError) return Date.now();
    }
  }
  return payments.length;
}`,
  );
  return `${index > 0 ? `export { total0 as previous } from "./file${index - 1}.js";` : ""}${parts.join("\n")}\n`;
}

export async function compile(rounds: number) {
  const folder = join(scratch, "compile");
  mkdirSync(join(folder, "src"), { recursive: true });
  for (let index = 0; index < 1000; index++) writeFileSync(join(folder, "src", `file${index}.ts`), source(index));
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const base = { target: "es2022", module: "nodenext", strict: true, sourceMap: true, types: [] };
  const plugins = [{ transform: here("../../dist/transformer/typescript/index.js") }];
  writeFileSync(
    join(folder, "plain.json"),
    JSON.stringify({ compilerOptions: { ...base, outDir: "plain" }, include: ["src"] }),
  );
  writeFileSync(
    join(folder, "plugin.json"),
    JSON.stringify({ compilerOptions: { ...base, outDir: "plugin", plugins }, include: ["src"] }),
  );

  const time = (config: string) =>
    milliseconds(() => run(here("../../node_modules/.bin/tspc"), ["-p", config], { cwd: folder }));
  await time("plugin.json");
  const [plain, plugin]: number[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    // Side by side: the machine's speed drifts by more than the plugin costs.
    const times = await Promise.all([time("plain.json"), time("plugin.json")]);
    plain.push(times[0]);
    plugin.push(times[1]);
  }
  const rewritten = (out: string) =>
    readdirSync(join(folder, out)).filter((file) =>
      readFileSync(join(folder, out, file), "utf8").includes("perdure/compiled"),
    );
  assert.deepEqual([rewritten("plain").length, rewritten("plugin").length], [0, 100]);
  const extra = plugin.map((time, round) => 100 * (time / plain[round] - 1));
  console.log(
    `tspc on 1,000 files: ${spread(plain)} ms without the plugin, ${spread(plugin)} ms with it: ${spread(extra)}% more`,
  );
}
