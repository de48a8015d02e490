import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import perdure from "./transformer/bundlers/vite.js";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  plugins: [perdure()],
  resolve: {
    alias: [
      { find: /^perdure$/, replacement: source("runtime/index.ts") },
      { find: /^perdure\/compiled$/, replacement: source("runtime/compiled.ts") },
      { find: /^perdure\/testing$/, replacement: source("runtime/testing/index.ts") },
    ],
  },
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/fresh-build.ts", "test/support/postgres-on-demand.ts"],
    // Most tests wait for a store or a process, so more of them than cores can run at once.
    maxWorkers: 3,
    testTimeout: 90_000,
    hookTimeout: 90_000,
  },
});
