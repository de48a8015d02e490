// Each toolchain as docs/toolchains.md tells a user to set it up.

export interface SetUp {
  name: string;
  type: "module" | "commonjs";
  packages: string[];
  files: Record<string, string | object>;
  /** A script and its arguments. */
  build?: string[];
  run: string[];
  /** The major version of Node to install and use, in place of the one that runs the tests. */
  node?: number;
  /** Whether perdure itself goes into the bundle. */
  bundled?: boolean;
}

const options = { target: "es2023", module: "nodenext", rootDir: "src", outDir: "out", sourceMap: true };
const tsconfig = (more: object = {}) => ({
  compilerOptions: { ...options, strict: true, lib: ["esnext"], types: ["node"], ...more },
  include: ["src"],
});
const built = ["--enable-source-maps", "out/main.js"];
const types = "@types/node@20";

const tspc = (typescript: string, tsPatch: string, type: SetUp["type"], node?: number): SetUp => ({
  name: `TypeScript ${typescript} with ts-patch ${tsPatch}, to ${type}`,
  ...{ type, node, packages: [`typescript@${typescript}`, `ts-patch@${tsPatch}`, types] },
  files: { "tsconfig.json": tsconfig({ plugins: [{ transform: "perdure/transformer" }] }) },
  build: ["node_modules/.bin/tspc"],
  run: built,
});

const typescript7 = (type: SetUp["type"]): SetUp => ({
  name: `TypeScript 7, to ${type}, then the loader`,
  ...{ type, packages: ["typescript@7", types], files: { "tsconfig.json": tsconfig() } },
  build: ["node_modules/.bin/tsc"],
  run: ["--import", "perdure/register", "out/main.js"],
});

const loader = (node: number, type: SetUp["type"]): SetUp => ({
  name: `the loader on Node ${node}, as ${type}`,
  ...{ type, node, packages: [], files: {} },
  run: ["--import", "perdure/register", "src/main.ts"],
});

const babel = (major: number, type: SetUp["type"], node?: number): SetUp => ({
  name: `Babel ${major}, to ${type}`,
  ...{ type, node },
  packages: ["core", "cli", "preset-env", "preset-typescript", "plugin-proposal-decorators"].map(
    (name) => `@babel/${name}@${major}`,
  ),
  files: {
    "babel.config.json": {
      targets: { node: "20" },
      presets: [
        ["@babel/preset-env", { modules: type === "commonjs" && type }],
        ["@babel/preset-typescript", major === 7 ? { allowDeclareFields: true } : {}],
      ],
      plugins: [["@babel/plugin-proposal-decorators", { version: "2023-11" }], "perdure/babel"],
    },
  },
  build: ["node_modules/.bin/babel", "src", "-d", "out", "-x", ".ts", "--source-maps"],
  run: built,
});

const esbuild = (type: SetUp["type"]): SetUp => ({
  name: `esbuild, with perdure in the bundle, to ${type}`,
  ...{ type, bundled: true, packages: ["esbuild"] },
  files: {
    "build.mjs": `
      import { build } from "esbuild";
      import perdure from "perdure/esbuild";
      await build({
        entryPoints: ["src/main.ts"], outdir: "out", bundle: true, minify: true, sourcemap: true,
        platform: "node", target: "node20", format: "${type === "module" ? "esm" : "cjs"}",
        external: ["pg", "@photostructure/sqlite"],
        plugins: [perdure()],
      });`,
  },
  build: ["build.mjs"],
  run: built,
});

const vite: SetUp = {
  name: "Vite",
  ...{ type: "module", packages: ["vite"] },
  files: {
    "vite.config.js": `
      import { transform } from "esbuild";
      import perdure from "perdure/vite";
      // Vite does not lower standard decorators itself.
      const decorators = {
        name: "decorators",
        transform: (code, id) => id.endsWith("lowered.ts") ? transform(code, { target: "node20", sourcemap: true }) : null,
      };
      export default {
        plugins: [perdure(), decorators],
        build: { ssr: "src/main.ts", outDir: "out", minify: true, sourcemap: true, target: "node20" },
      };`,
  },
  build: ["node_modules/.bin/vite", "build"],
  run: built,
};

const rollup: SetUp = {
  name: "Rollup with @rollup/plugin-typescript",
  ...{ type: "module", packages: ["rollup", "@rollup/plugin-typescript", "typescript@5.9", "tslib", types] },
  files: {
    "tsconfig.json": tsconfig(),
    "rollup.config.js": `
      import typescript from "@rollup/plugin-typescript";
      import perdure from "perdure/rollup";
      export default {
        input: "src/main.ts", output: { dir: "out", sourcemap: true }, external: [/^node:/, /^perdure/],
        plugins: [perdure(), typescript()],
      };`,
  },
  build: ["node_modules/.bin/rollup", "-c"],
  run: built,
};

const webpack: SetUp = {
  name: "webpack with ts-loader, with perdure in the bundle",
  ...{ type: "commonjs", bundled: true, packages: ["webpack", "webpack-cli", "ts-loader", "typescript@5.9", types] },
  files: {
    "tsconfig.json": tsconfig(),
    "webpack.config.js": `
      const perdure = require("perdure/webpack").default;
      module.exports = {
        mode: "production", target: "node20", entry: "./src/main.ts", devtool: "source-map",
        output: { path: __dirname + "/out" },
        resolve: { extensionAlias: { ".js": [".ts", ".js"] } },
        module: { rules: [{ test: /\\.ts$/, loader: "ts-loader", options: { transpileOnly: true } }] },
        externals: ["pg", "@photostructure/sqlite"], externalsType: "commonjs",
        plugins: [perdure()],
      };`,
  },
  build: ["node_modules/.bin/webpack"],
  run: built,
};

export const setUps: SetUp[] = [
  tspc("5.9", "3", "module"),
  esbuild("commonjs"),
  tspc("6.0", "3", "commonjs"),
  esbuild("module"),
  tspc("6.0", "4", "module", 22),
  typescript7("module"),
  typescript7("commonjs"),
  babel(7, "commonjs"),
  babel(8, "module", 22),
  vite,
  rollup,
  webpack,
  loader(22, "module"),
  loader(24, "commonjs"),
  loader(26, "module"),
];
