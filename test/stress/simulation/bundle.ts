import { type ChildProcess, fork } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";
import perdure from "../../../transformer/bundlers/esbuild.js";
import { type Mutation, mutate } from "./mutations.js";
import type { Order, Outcome } from "./simulator.js";

const root = fileURLToPath(new URL("../../..", import.meta.url));

/** The simulator and the runtime's source, compiled by perdure's own plugin into one scratch file. */
export class Bundle {
  private constructor(private readonly folder: string) {}

  static async build(mutation?: Mutation) {
    // Inside the project, from where the SQLite driver can be found.
    mkdirSync(join(root, ".perdure"), { recursive: true });
    const mutated = mutation ? [mutating(mutation)] : [];
    const bundle = new Bundle(mkdtempSync(join(root, ".perdure", "simulation-")));
    await build({
      entryPoints: [join(root, "test/stress/simulation/simulator.ts")],
      outfile: bundle.file,
      bundle: true,
      format: "esm",
      platform: "node",
      packages: "external",
      alias: { perdure: join(root, "runtime/index.ts"), "perdure/compiled": join(root, "runtime/compiled.ts") },
      plugins: [...mutated, perdure()],
    });
    return bundle;
  }

  private get file() {
    return join(this.folder, "simulator.mjs");
  }

  /** Simulates in a new process, for as long as `next` gives orders. */
  run(next: () => Order | undefined, onOutcome: (outcome: Outcome) => void) {
    const child: ChildProcess = fork(this.file, { execArgv: ["--max-semi-space-size=32"] });
    let order: Order | undefined;
    child.on("message", (outcomes: Outcome[]) => {
      outcomes.forEach(onOutcome);
      if ((order = next())) child.send(order);
      else child.disconnect();
    });
    return new Promise<void>((resolve, reject) =>
      child.on("error", reject).on("exit", (code, signal) => {
        if (code === 0 && !order) resolve();
        else reject(new Error(`The simulator ended with ${code ?? signal}, among the seeds ${order?.seeds}.`));
      }),
    );
  }

  async simulate(order: Order) {
    const [orders, outcomes] = [[order], [] as Outcome[]];
    await this.run(
      () => orders.pop(),
      (outcome) => outcomes.push(outcome),
    );
    return outcomes;
  }

  remove() {
    rmSync(this.folder, { recursive: true, force: true });
  }
}

function mutating(mutation: Mutation): Plugin {
  const file = join(root, mutation.file);
  const contents = mutate(readFileSync(file, "utf8"), mutation);
  return {
    name: "mutation",
    setup: ({ onLoad }) =>
      onLoad({ filter: /\.ts$/ }, ({ path }) => (path === file ? { contents, loader: "ts" } : null)),
  };
}

export function range(from: number, count: number) {
  return Array.from({ length: count }, (_, index) => from + index);
}
