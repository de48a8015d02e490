import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/integrations/toolchains/*.matrix.ts"],
    testTimeout: 300_000,
    hookTimeout: 300_000,
    reporters: "verbose",
  },
});
