import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import manifest from "./package.json" with { type: "json" };
import perdure from "./transformer/bundlers/vite.js";

const local = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// Tests get perdure from dist/, which Node loads in a third of the time that Vite takes for the source.
const entryPoints = Object.entries(manifest.exports).map(([path, file]) => ({
  find: new RegExp(`^perdure${path.slice(1)}$`),
  replacement: local(file),
}));
const internals = {
  find: /^(?:\.\.\/)+(?=(?:runtime|transformer)\/(?!dashboard\/page\/))/,
  replacement: local("dist/"),
};

export default defineConfig({
  plugins: [perdure()],
  resolve: { alias: [...entryPoints, internals] },
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/fresh-build.ts", "test/support/postgres-on-demand.ts"],
    server: { deps: { external: [/\/dist\/(runtime|transformer)\//] } },
    // Most tests wait for a store or a process, so more of them than cores can run at once.
    maxWorkers: 3,
    testTimeout: 90_000,
    hookTimeout: 90_000,
  },
});
