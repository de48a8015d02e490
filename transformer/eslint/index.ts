import { createRequire } from "node:module";
import type { ESLint, Linter, Rule } from "eslint";
import { rules } from "./rules.js";

interface Plugin extends ESLint.Plugin {
  rules: Record<"no-nondeterminism" | "no-misuse" | "no-replay-risk" | "no-cancellation-risk", Rule.RuleModule>;
  configs: { recommended: Linter.Config };
}

// ESLint's cache is keyed by the version.
const { version } = createRequire(import.meta.url)("perdure/package.json") as { version: string };

/** The ESLint plugin. Put `perdure.configs.recommended` in a flat config. */
const plugin: Plugin = {
  meta: { name: "perdure", namespace: "perdure", version },
  rules,
  configs: {
    recommended: {
      name: "perdure/recommended",
      rules: {
        "perdure/no-nondeterminism": "error",
        "perdure/no-misuse": "error",
        "perdure/no-replay-risk": "warn",
        "perdure/no-cancellation-risk": "warn",
      },
    },
  },
};
plugin.configs.recommended.plugins = { perdure: plugin };

// The second name is what `require` returns.
export { plugin as default, plugin as "module.exports" };
