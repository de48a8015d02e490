import { existsSync } from "node:fs";
import type { Node } from "@babel/types";
import { ConfigCode, nameOf } from "./config-code.js";
import { EditedFile, type Outcome } from "./edited-file.js";

const CONFIGS = ["js", "mjs", "cjs", "ts", "mts", "cts"].map((extension) => `eslint.config.${extension}`);
const LEGACY = ["", ".js", ".cjs", ".json", ".yml", ".yaml"].map((extension) => `.eslintrc${extension}`);
const RECOMMENDED = "perdure.configs.recommended";
const FRESH = `import perdure from "perdure/eslint";
import tseslint from "typescript-eslint";

export default [
  { ignores: ["dist/", ".next/", ".svelte-kit/"] },
  { files: ["**/*.{ts,tsx,mts,cts}"], languageOptions: { parser: tseslint.parser } },
  ${RECOMMENDED},
];
`;

export function setUpEslint(): Outcome {
  const legacy = LEGACY.find((name) => existsSync(name));
  const file = new EditedFile(CONFIGS.find((name) => existsSync(name)) ?? legacy ?? "eslint.config.mjs");
  if (file.text === undefined) return { file, text: FRESH, summary: "created", packages: packagesFor(FRESH) };
  if (file.path === legacy) return { file, summary: "left alone: perdure/eslint needs ESLint 9 and eslint.config.js" };
  const packages = packagesFor(file.text);
  if (/["']perdure\/eslint["']/.test(file.text)) return { file, summary: "already set up", packages };
  const text = withPlugin(file.text);
  if (text !== undefined) return { file, text, summary: `added ${RECOMMENDED}`, packages };
  return { file, summary: `left alone. Import perdure from "perdure/eslint" in it, and add ${RECOMMENDED}`, packages };
}

function packagesFor(config: string): string[] {
  return config.includes('"typescript-eslint"') ? ["eslint", "typescript-eslint"] : ["eslint"];
}

/** Undefined unless the file plainly exports a list of configs. */
function withPlugin(text: string): string | undefined {
  const code = ConfigCode.parse(text);
  const last = code && configsIn(code.valueOf(code.exported))?.at(-1);
  if (!last || code.usesOurName) return undefined;
  const lead = /\n[ \t]*$/.exec(text.slice(0, last.start!))?.[0] ?? " ";
  code.insert(last.end!, `,${lead}${RECOMMENDED}`);
  code.addImport("perdure", "perdure/eslint");
  return code.text;
}

function configsIn(node: Node | undefined): (Node | null)[] | undefined {
  if (node?.type === "ArrayExpression") return node.elements;
  if (node?.type !== "CallExpression" || !/^defineConfig$|\.config$/.test(nameOf(node.callee))) return undefined;
  const [first, ...rest] = node.arguments;
  return first?.type === "ArrayExpression" && rest.length === 0 ? first.elements : node.arguments;
}
