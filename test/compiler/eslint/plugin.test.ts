import { createRequire } from "node:module";
import { ESLint } from "eslint";
import { expect, test } from "vitest";
import { workflow } from "./lint.js";

test("require gives the plugin itself, which its own config names", () => {
  const perdure = createRequire(import.meta.url)("perdure/eslint");
  expect(perdure.configs.recommended.plugins.perdure).toBe(perdure);
});

test("the project's configuration lints its examples with the rules", async () => {
  const code = `export ${workflow("return process.env[order];")}`;
  const [{ messages }] = await new ESLint().lintText(code, { filePath: "examples/any/index.ts" });
  expect(messages).toMatchObject([{ ruleId: "perdure/no-nondeterminism", line: 3 }]);
});
