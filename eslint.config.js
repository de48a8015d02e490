import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import perdure from "perdure/eslint";
import tseslint from "typescript-eslint";

export default defineConfig(
  { ignores: ["**/dist/", "**/.next/", "**/next-env.d.ts", "test/**/fixtures/"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      "no-undef": "off",
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", varsIgnorePattern: "^_", ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ["runtime/**/*.ts", "transformer/**/*.ts"],
    rules: { "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }] },
  },
  { files: ["examples/**/*.{js,ts}"], extends: [perdure.configs.recommended] },
);
