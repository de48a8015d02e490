// Times ESLint on a generated TypeScript project of about 1,000 files, a fifth of them with a workflow.
// Usage: node test/compiler/eslint/speed.js [the path of another build's plugin]
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ESLint } from "eslint";
import tseslint from "typescript-eslint";

const { default: perdure } = await import(process.argv[2] ?? "perdure/eslint");
const [HELPERS, FLOWS] = [600, 200];
const cwd = mkdtempSync(join(tmpdir(), "perdure-eslint-"));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function write(name, lines) {
  mkdirSync(dirname(join(cwd, name)), { recursive: true });
  writeFileSync(join(cwd, name), lines.join("\n"));
}

write("tsconfig.json", [JSON.stringify({ compilerOptions: { paths: { "@/*": ["./*"] } } })]);
write(
  "lib/index.ts",
  times(HELPERS, (n) => `export * from "./h${n}.js";`),
);
// Each helper calls two others, so that a workflow reaches some dozens of files. One reads the environment.
times(HELPERS, (n) => {
  const others = n < 5 ? [] : [Math.floor(n / 2), Math.floor(n / 3)];
  write(`lib/h${n}.ts`, [
    ...others.map((other, index) => `import { h${other}x0 as next${index} } from "./h${other}.js";`),
    ...times(
      8,
      (f) => `export function h${n}x${f}(items: { cents: number }[]): number {
        const total = items.filter((item) => item.cents > ${f}).reduce((sum, item) => sum + item.cents, 0);
        if (total > 1000) return Math.round(total * 0.9);
        return total${others.map((_, index) => ` + next${index}(items)`).join("")}${n === 300 ? " + Number(process.env.FEE)" : ""};
      }`,
    ),
  ]);
});
times(FLOWS, (n) => {
  const steps = times(4, (s) => `s${n}x${s}`);
  const helpers = times(4, (h) => `h${(n * 3 + h * 151) % HELPERS}x${h}`);
  write(
    `steps/s${n}.ts`,
    steps.map((name) => `export async function ${name}(cents: number) { "use step"; return fetch("/" + cents); }`),
  );
  write(`flows/f${n}.ts`, [
    `import { ${helpers} } from "@/lib";`,
    `import { ${steps} } from "../steps/s${n}.js";`,
    `export async function f${n}(items: { cents: number }[]) { "use workflow"; try {`,
    ...helpers.map((helper, index) => `await ${steps[index]}(${helper}(items));`),
    `} catch (error) { await ${steps[0]}(0); throw error; } }`,
  ]);
});

const overrideConfig = [
  { files: ["**/*.ts"], languageOptions: { parser: tseslint.parser } },
  perdure.configs.recommended,
];
const eslint = new ESLint({ cwd, overrideConfigFile: true, overrideConfig });
async function measure(what, lint, repeats = 1) {
  const before = process.cpuUsage();
  let results;
  for (let count = 0; count < repeats; count++) results = await lint();
  const { user, system } = process.cpuUsage(before);
  const reports = results.flatMap(({ messages }) => messages).length;
  console.log(
    `${what}: ${results.length} files, ${reports} reports, ${Math.round((user + system) / 1000 / repeats)} ms of CPU`,
  );
}
try {
  await measure("The project", () => eslint.lintFiles("."));
  await measure("One workflow's file again", () => eslint.lintFiles("flows/f100.ts"), 50);
} finally {
  rmSync(cwd, { recursive: true });
}
