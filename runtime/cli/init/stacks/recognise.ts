import { existsSync } from "node:fs";
import { findScript, type Outcome } from "../edited-file.js";
import type { Manifest } from "../manifest.js";
import { setUpBun } from "./bun.js";
import { runsOnDeno, setUpDeno, setUpScripts } from "./commands.js";
import { JEST_CONFIG, setUpJest } from "./jest.js";
import { setUpNest } from "./nest.js";
import { setUpNext } from "./next.js";
import { setUpSvelteKit, setUpVite, setUpVitest } from "./vite.js";

interface Stack {
  name: string;
  isIn(manifest: Manifest): boolean;
  setUp(manifest: Manifest): Outcome[];
  /** It compiles the program, so tsc has no part in that. */
  builds?: true;
}

const STACKS: Stack[] = [
  { name: "Next.js", isIn: (manifest) => manifest.has("next"), setUp: setUpNext, builds: true },
  { name: "NestJS", isIn: () => existsSync("nest-cli.json"), setUp: setUpNest, builds: true },
  { name: "SvelteKit", isIn: (manifest) => manifest.has("@sveltejs/kit"), setUp: setUpSvelteKit, builds: true },
  { name: "Vite", isIn: (manifest) => !manifest.has("@sveltejs/kit") && !!findScript("vite.config"), setUp: setUpVite },
  // A lock file of Bun's shows only that it installs the packages.
  { name: "Bun", isIn: runsOnBun, setUp: setUpBun, builds: true },
  { name: "Deno", isIn: runsOnDeno, setUp: setUpDeno, builds: true },
  { name: "Vitest", isIn: (manifest) => manifest.has("vitest"), setUp: setUpVitest },
  { name: "Jest", isIn: (manifest) => manifest.has("jest") || !!findScript(JEST_CONFIG), setUp: setUpJest },
];

export function setUpStacks(manifest: Manifest): { names: string[]; outcomes: Outcome[]; ownBuild: boolean } {
  const found = STACKS.filter((stack) => stack.isIn(manifest));
  const outcomes = found.flatMap((stack) => stack.setUp(manifest));
  setUpScripts(manifest);
  return {
    names: found.map(({ name }) => name),
    outcomes: [...outcomes, ...manifest.outcomes],
    ownBuild: found.some(({ builds }) => builds),
  };
}

function runsOnBun(manifest: Manifest): boolean {
  const runsAFile = manifest.scripts.some((script) => /\bbun (?:test\b|[^&|;]*\.[cm]?[jt]sx?\b)/.test(script));
  return runsAFile || manifest.has("@types/bun") || manifest.has("bun-types");
}
