import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Configuration } from "webpack";

/** The part of Next's configuration that is added to. */
interface NextConfig {
  serverExternalPackages?: string[];
  outputFileTracingIncludes?: Record<string, string[]>;
  experimental?: { serverMinification?: boolean };
  turbopack?: { rules?: Record<string, unknown> };
  webpack?: ((config: Configuration, context: unknown) => Configuration) | null;
}

const LOADER = fileURLToPath(new URL("next-loader.js", import.meta.url));
const SCRIPTS = "*.{js,jsx,mjs,cjs,ts,tsx,mts,cts}";
/** Spares nearly every file the way from Turbopack to Node. It lets a misspelled directive through, to be reported. */
const MAY_NEED_COMPILING = /["'`]use[ _-]*(w|st)|["']perdure["']/i;

/** Sets Next.js up to compile workflows, under Turbopack and webpack: `export default withPerdure(nextConfig)`. */
export function withPerdure<Config extends object>(config: Config = {} as Config): Config {
  if (typeof config === "function") {
    const make = config as (...args: unknown[]) => NextConfig | Promise<NextConfig>;
    return (async (...args: unknown[]) => extend(await make(...args))) as Config;
  }
  if (config instanceof Promise) return config.then(extend) as Config;
  return extend(config) as Config;
}

function extend(config: NextConfig): NextConfig {
  if (typeof config !== "object" || config === null) {
    throw new TypeError("withPerdure() takes the configuration of Next.js: an object, or a function that gives one.");
  }
  const hasTurbopack = nextMajor() >= 16;
  if (!hasTurbopack && process.env.TURBOPACK) {
    throw new Error(
      "perdure does not work with Turbopack before Next.js 16: that renames classes whatever the settings, and stored " +
        "errors and instances are known by their classes' names. Take --turbopack out of the command, or upgrade Next.js.",
    );
  }
  return {
    ...config,
    // One copy for all of Next's bundles, whose frames can be told from the program's.
    serverExternalPackages: [...new Set([...(config.serverExternalPackages ?? []), "perdure"])],
    // A stored error is known by its class's name, which a minifier would change with every bundle and build.
    experimental: { serverMinification: false, ...config.experimental },
    outputFileTracingIncludes: {
      ...config.outputFileTracingIncludes,
      "/**": [...(config.outputFileTracingIncludes?.["/**"] ?? []), ...untracedFiles()],
    },
    ...(hasTurbopack && { turbopack: { ...config.turbopack, rules: withRule(config.turbopack?.rules ?? {}) } }),
    webpack(given, context) {
      const rule = { test: /\.[cm]?[jt]sx?$/, exclude: /[\\/]node_modules[\\/]/, enforce: "pre" as const };
      ((given.module ??= {}).rules ??= []).push({ ...rule, loader: LOADER });
      return config.webpack ? config.webpack(given, context) : given;
    },
  };
}

function withRule(rules: Record<string, unknown>): Record<string, unknown> {
  const condition = { all: [{ not: "foreign" }, { content: MAY_NEED_COMPILING }] };
  return { [SCRIPTS]: { condition, loaders: [LOADER] }, ...rules };
}

/** What perdure reads or loads in ways that bundlers can't follow, so that they leave it out of their bundles. */
function untracedFiles(): string[] {
  const driver = findPackage("@photostructure/sqlite", LOADER);
  const driverFiles = ["package.json", "dist/*.mjs", "prebuilds/**", "build/Release/*.node"];
  const packages = [
    findPackage("jsonc-parser", LOADER),
    driver && findPackage("node-gyp-build", join(driver, "index")),
  ];
  const patterns = [
    ...(driver ? driverFiles.map((pattern) => join(driver, pattern)) : []),
    ...packages.flatMap((folder) => (folder ? [join(folder, "**/*.{js,json}")] : [])),
  ];
  return ["perdure.config.json", ...patterns.map((pattern) => relative(".", pattern).replaceAll("\\", "/"))];
}

/** Where Node finds it, before any link is followed: the output must have it in that place. */
function findPackage(name: string, from: string): string | undefined {
  const folders = createRequire(from).resolve.paths(name) ?? [];
  return folders.map((folder) => join(folder, name)).find((folder) => existsSync(folder));
}

function nextMajor(): number {
  try {
    return parseInt((createRequire(resolve("package.json"))("next/package.json") as { version: string }).version);
  } catch {
    return Infinity;
  }
}
