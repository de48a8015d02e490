import { existsSync } from "node:fs";
import { parse } from "@babel/parser";
import type { Node, Program } from "@babel/types";
import { EditedFile, type Outcome } from "./edited-file.js";

const CONFIGS = ["js", "mjs", "cjs", "ts", "mts", "cts"].map((extension) => `eslint.config.${extension}`);
const LEGACY = ["", ".js", ".cjs", ".json", ".yml", ".yaml"].map((extension) => `.eslintrc${extension}`);
const RECOMMENDED = "perdure.configs.recommended";
const IMPORT = 'import perdure from "perdure/eslint";';
const REQUIRE = 'const perdure = require("perdure/eslint");';
const FRESH = `${IMPORT}
import tseslint from "typescript-eslint";

export default [
  { ignores: ["dist/"] },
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
  let program: Program;
  try {
    ({ program } = parse(text, {
      sourceType: "unambiguous",
      plugins: ["typescript"],
      allowAwaitOutsideFunction: true,
      // Inside the parentheses of a JSDoc cast, a comma would replace the config before it.
      createParenthesizedExpressions: true,
    }));
  } catch {
    return undefined;
  }
  const last = configsIn(exported(program), program)?.at(-1);
  if (!last || /(?<![\w./-])perdure\s*(?:=|from\b)/.test(text)) return undefined;
  const lead = /\n[ \t]*$/.exec(text.slice(0, last.start!))?.[0] ?? " ";
  const added = `${text.slice(0, last.end!)},${lead}${RECOMMENDED}${text.slice(last.end!)}`;
  const top = text.startsWith("#!") ? text.indexOf("\n") + 1 : 0;
  const first = program.body[0]!;
  // A comment above the first import is the file's, such as @ts-check. Above anything else it is that statement's.
  const at = first.type === "ImportDeclaration" || program.directives.length > 0 ? first.start! : top;
  return `${added.slice(0, at)}${program.sourceType === "module" ? IMPORT : REQUIRE}\n${added.slice(at)}`;
}

function exported({ body }: Program): Node | undefined {
  for (const statement of body) {
    if (statement.type === "ExportDefaultDeclaration") return statement.declaration;
    if (statement.type !== "ExpressionStatement" || statement.expression.type !== "AssignmentExpression") continue;
    if (nameOf(statement.expression.left) === "module.exports") return statement.expression.right;
  }
  return undefined;
}

function configsIn(node: Node | null | undefined, program: Program): (Node | null)[] | undefined {
  switch (node?.type) {
    case "ArrayExpression":
      return node.elements;
    case "ParenthesizedExpression":
    case "TSSatisfiesExpression":
    case "TSAsExpression":
      return configsIn(node.expression, program);
    case "CallExpression":
      if (!/^defineConfig$|\.config$/.test(nameOf(node.callee))) return undefined;
      return node.arguments.length === 1 && node.arguments[0]!.type === "ArrayExpression"
        ? node.arguments[0]!.elements
        : node.arguments;
    case "Identifier": {
      const variables = program.body.flatMap((one) => (one.type === "VariableDeclaration" ? one.declarations : []));
      const value = variables.find(({ id }) => nameOf(id) === node.name)?.init;
      return value?.type === "Identifier" ? undefined : configsIn(value, program);
    }
    default:
      return undefined;
  }
}

function nameOf(node: Node): string {
  if (node.type === "MemberExpression") return `${nameOf(node.object)}.${nameOf(node.property)}`;
  return node.type === "Identifier" ? node.name : "";
}
