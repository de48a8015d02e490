// What a program runs under, as far as that decides how its workflows get compiled.
import { readdirSync } from "node:fs";
import { isUnderNext } from "../../../base/repeated-registration.js";

export interface Stack {
  isInUse(): boolean;
  /** What to do. */
  remedy: string;
  /** Where a framework that bundles the program finds its modules, and its files that may set the compiler up. */
  bundles?: { sources: string[]; configs: RegExp };
}

const LOADER = "--import perdure/register";

/** The first that is in use counts. */
const STACKS: Stack[] = [
  {
    isInUse: () => "__vitest_worker__" in globalThis,
    remedy: 'Under Vitest, import perdure from "perdure/vite" in its config, and add perdure() to plugins.',
  },
  {
    isInUse: () => Symbol.for("$$jest-matchers-object") in globalThis,
    remedy: 'Under Jest, set preset to "perdure" in its config, in place of any transform of your own.',
  },
  {
    isInUse: isUnderNext,
    remedy: 'Under Next.js, import { withPerdure } from "perdure/next" in next.config, and export withPerdure(config).',
    bundles: {
      sources: ["app", "pages", "instrumentation"].flatMap((source) => [source, `src/${source}`]),
      configs: /^(?:next\.config\.|babel\.config\.|\.babelrc)/,
    },
  },
  {
    isInUse: () => "bun" in process.versions,
    remedy:
      'Under Bun, add preload = ["perdure/register"] to bunfig.toml, at the top and under [test]. ' +
      "Bun reads that file only from the working directory.",
  },
  {
    isInUse: () => "deno" in process.versions,
    remedy:
      'Under Deno, write import "perdure/register" in preload.ts, and run `deno run --import ./preload.ts`. ' +
      "`deno serve` ignores that flag, so call Deno.serve() instead.",
  },
  {
    isInUse: () => process.execArgv.some((flag) => /(?:^|[=\\/])tsx(?:$|[\\/])/.test(flag)),
    remedy: `Under tsx, run \`tsx ${LOADER}\`.`,
  },
  {
    isInUse: () => /\.[cm]?tsx?$/.test(process.argv[1] ?? ""),
    remedy: `To run TypeScript directly, use \`node ${LOADER}\`.`,
  },
  {
    isInUse: () => projectFiles(/^nest-cli\.json$/).length > 0,
    remedy:
      'Under NestJS, add "plugins": ["perdure/nest"] to compilerOptions in nest-cli.json. ' +
      `The SWC builder runs no plugin, so start what that builds with \`node ${LOADER}\`.`,
  },
  {
    isInUse: () => projectFiles(/^vite\.config\./).length > 0,
    remedy: 'Under Vite or SvelteKit, import perdure from "perdure/vite" in vite.config, and add perdure() to plugins.',
    bundles: { sources: ["src/routes", "src/hooks.server"], configs: /^vite\.config\./ },
  },
];

const ANY_OTHER: Stack = {
  isInUse: () => true,
  remedy:
    'Compile with `tspc`, with "plugins": [{ "transform": "perdure/transformer" }] under compilerOptions in ' +
    `tsconfig.json, or run with \`node ${LOADER}\`. For a bundler, see docs/toolchains.md in the package.`,
};

export function currentStack(): Stack {
  return STACKS.find((stack) => stack.isInUse()) ?? ANY_OTHER;
}

/** The names in the working directory that match. */
export function projectFiles(pattern: RegExp): string[] {
  try {
    return readdirSync(/* turbopackIgnore: true */ ".").filter((name) => pattern.test(name));
  } catch {
    return [];
  }
}
