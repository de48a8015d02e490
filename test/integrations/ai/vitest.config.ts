import { join } from "node:path";
import { type Alias, defineConfig } from "vite";
import base from "../../../vitest.config.js";
import { install, root } from "./install.js";

const PACKAGES = ["ai", "@ai-sdk/anthropic", "@ai-sdk/openai"];

/** On each version of the SDK: the quick tests again, and those that kill processes, call providers or use a browser. */
export default defineConfig(async () => {
  const projects = [];
  for (const major of Number.parseInt(process.versions.node) >= 22 ? [6, 7] : [6]) {
    const sdk = await install(major);
    const entryOf = (name: string) => join(sdk, "node_modules", name, major === 6 ? "dist/index.mjs" : "dist/index.js");
    const installed = PACKAGES.map((name) => ({ find: new RegExp(`^${name}$`), replacement: entryOf(name) }));
    const own = (base.resolve!.alias as Alias[]).map(({ find, replacement }) => ({
      find,
      replacement: replacement.replace(root, join(sdk, "node_modules/perdure/")),
    }));
    projects.push({
      ...base,
      resolve: { alias: [...own, ...installed] },
      test: {
        ...base.test,
        name: `ai@${major}`,
        include: ["test/integrations/ai/*.{test,ai}.ts"],
        provide: { sdk },
        fileParallelism: false,
        testTimeout: 300_000,
      },
    });
  }
  if (projects.length === 1) console.warn("AI SDK 7 needs Node 22, so only AI SDK 6 is tested.");
  return { test: { projects } };
});
