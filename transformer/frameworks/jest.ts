// Jest gives a file to one transformer only. This one applies the directives, and leaves the rest to the project's own.
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { transformSync, version } from "esbuild";
import { translateJavaScript } from "../loader/translate.js";

/** The options of the transformer. */
export interface JestOptions {
  /** The transformer that does the rest. Default: the first that is installed of ts-jest, @swc/jest and babel-jest. */
  transformer?: string;
  /** Its options. */
  options?: object;
}

interface Context {
  config: { rootDir: string };
  configString: string;
  instrument: boolean;
  supportsStaticESM: boolean;
  transformerConfig: unknown;
}

interface Transformer {
  getCacheKey?(source: string, filename: string, context: Context): string;
  process(source: string, filename: string, context: Context): { code: string };
}

interface Delegate {
  transformer: Transformer;
  options: object;
  /** It is given the source as written, and runs perdure's TypeScript transformer itself. */
  isTsJest: boolean;
}

const OWN_FILES = fileURLToPath(new URL("../../", import.meta.url));
const OWN_DEPENDENCY = /[\\/]node_modules[\\/]tinyqueue[\\/]/;
const TS_JEST_PLUGIN = fileURLToPath(new URL("ts-jest.js", import.meta.url));

function createTransformer(given: JestOptions = {}): object {
  const unknown = Object.keys(given).find((key) => key !== "transformer" && key !== "options");
  if (unknown) throw new TypeError(`perdure/jest has no option "${unknown}". Put a transformer's own under "options".`);
  const delegates = new Map<boolean, Delegate>();

  function prepare(source: string, filename: string, context: Context): [Transformer, string, Context] {
    if (filename.startsWith(OWN_FILES) || OWN_DEPENDENCY.test(filename)) return [toCommonJs, source, context];
    const isTypeScript = /\.[cm]?tsx?$/.test(filename);
    if (!delegates.has(isTypeScript)) delegates.set(isTypeScript, load(given, isTypeScript, context.config.rootDir));
    const { transformer, options, isTsJest } = delegates.get(isTypeScript)!;
    const code = isTsJest ? source : translateJavaScript(source, filename);
    // Jest counts coverage itself, since this transformer does not say that it can.
    return [transformer, code, { ...context, instrument: false, transformerConfig: options }];
  }

  return {
    getCacheKey(source, filename, context) {
      const [transformer, code, inner] = prepare(source, filename, context);
      // What perdure makes of the file changes with its version, which ts-jest's key knows nothing of.
      const compiled = transformer === toCommonJs ? version : translateJavaScript(source, filename);
      const { configString, instrument, supportsStaticESM } = context;
      const parts = [transformer.getCacheKey?.(code, filename, inner), source, compiled, filename, configString];
      return createHash("sha256")
        .update(JSON.stringify([...parts, instrument, supportsStaticESM]))
        .digest("hex")
        .slice(0, 32);
    },
    process(source, filename, context) {
      const [transformer, code, inner] = prepare(source, filename, context);
      return transformer.process(code, filename, inner);
    },
  } satisfies Transformer;
}

const toCommonJs: Transformer = {
  process(source, filename, { supportsStaticESM }) {
    if (supportsStaticESM) return { code: source };
    const { code } = transformSync(source, {
      format: "cjs",
      supported: { "dynamic-import": false },
      define: { "import.meta.url": JSON.stringify(pathToFileURL(filename).href) },
    });
    return { code };
  },
};

function load(given: JestOptions, isTypeScript: boolean, rootDir: string): Delegate {
  const usual = [...(isTypeScript ? ["ts-jest"] : []), "@swc/jest", "babel-jest"];
  const names = given.transformer === undefined ? usual : [given.transformer];
  // babel-jest comes with Jest, and may be visible only from there.
  const requires = [join(rootDir, "package.json"), process.argv[1] ?? import.meta.url].map((from) =>
    createRequire(from),
  );
  for (const name of names) {
    const require = requires.find((one) => canResolve(one, name));
    if (!require) continue;
    type Module = Transformer & { createTransformer?(options: object): Transformer; default?: Module };
    const loaded = require(name) as Module;
    const module = loaded.default ?? loaded;
    const isTsJest = /^ts-jest\b/.test(name);
    const options = isTsJest ? withPlugin(given.options ?? {}) : (given.options ?? {});
    return { transformer: module.createTransformer?.(options) ?? module, options, isTsJest };
  }
  throw new Error(`perdure/jest can't find ${names.join(" or ")} from ${rootDir}. Install it.`);
}

function canResolve(require: NodeJS.Require, name: string): boolean {
  try {
    return Boolean(require.resolve(name));
  } catch {
    return false;
  }
}

function withPlugin(options: { astTransformers?: { before?: unknown[] } }): object {
  const before = [TS_JEST_PLUGIN, ...(options.astTransformers?.before ?? [])];
  return { ...options, astTransformers: { ...options.astTransformers, before } };
}

/** The transformer of Jest's preset: `transform: { "\\.ts$": ["perdure/jest", { transformer, options }] }`. */
export default { createTransformer };
