// npm run bench -- [part…] [--rounds 5] [--minutes 10] [--chart file.svg]
import { parseArgs } from "node:util";
import { compare } from "./compare.js";
import { compile } from "./compile.js";
import { everyday, snapshot } from "./everyday.js";
import { churn, churnOnSqlite, growth } from "./growth.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "5" },
    minutes: { type: "string", default: "10" },
    chart: { type: "string" },
  },
});
const [rounds, minutes] = [Number(values.rounds), Number(values.minutes)];
const usual = {
  compare: () => compare(rounds, values.chart),
  everyday: () => everyday(rounds),
  snapshot,
  ...growth,
  compile: () => compile(rounds),
};
const parts: Record<string, () => Promise<void>> = {
  ...usual,
  churn: () => churn(minutes),
  churnOnSqlite: () => churnOnSqlite(minutes),
};

const unknown = positionals.find((name) => !Object.hasOwn(parts, name));
if (unknown !== undefined || !(rounds >= 1)) {
  console.error(
    `Usage: npm run bench -- [${Object.keys(parts).join(" | ")}]… [--rounds N] [--minutes N] [--chart FILE]`,
  );
  process.exit(2);
}
for (const name of positionals.length > 0 ? positionals : Object.keys(usual)) await parts[name]();
