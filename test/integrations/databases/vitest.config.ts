import { defineConfig } from "vitest/config";
import base from "../../../vitest.config.js";

/** The tests that kill processes, wait out timeouts, or install Prisma and other versions of the libraries. */
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ["test/integrations/databases/*.databases.ts"],
    fileParallelism: false,
    testTimeout: 300_000,
    hookTimeout: 600_000,
  },
});
