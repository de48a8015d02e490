import { defineConfig } from "vitest/config";
import base from "../../../vitest.config.js";

// The page is the same on both stores, so these tests use SQLite and start no Postgres.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ["test/tools/dashboard/*.browser.ts"],
    fileParallelism: false,
    expect: { poll: { timeout: 30_000 } },
  },
});
