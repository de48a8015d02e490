import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/integrations/toolchains/**/*.matrix.ts"],
    globalSetup: ["test/support/postgres-on-demand.ts"],
    fileParallelism: false,
    testTimeout: 600_000,
    hookTimeout: 300_000,
    reporters: "verbose",
  },
});
