import { defineConfig } from "vitest/config";
import base from "../../../vitest.config.js";

/** The tests that need servers of their own, or that wait out long timeouts. */
export default defineConfig({
  ...base,
  test: { ...base.test, include: ["test/store/postgres-faults/*.servers.ts"], fileParallelism: false },
});
