import { defineConfig } from "vitest/config";
import base from "../../../vitest.config.js";

export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ["test/compatibility/released/*.released.ts"],
    globalSetup: [...base.test!.globalSetup!, "test/compatibility/released/build.ts"],
    fileParallelism: false,
    testTimeout: 180_000,
  },
});
