// Generates workflows as source text, so that they go through the compiler like anyone's.
import { fileURLToPath } from "node:url";
import { deriveNumber } from "../../../runtime/engine/replay/derived-values.js";

const kit = fileURLToPath(new URL("program-kit.ts", import.meta.url));

/** Writes one workflow. Every piece of it is an expression whose value is a promise. */
class Writer {
  /** Declared outside the workflow, where the compiler rewrites nothing. */
  readonly functions: string[] = [];
  private draws = 0;
  private labels = 0;

  constructor(private readonly seed: number) {}

  workflow() {
    const body = `await ${this.promise(3)}.catch(t.see); return await ${this.promise(2)};`;
    return `${this.functions.join("\n")}
      export async function program${this.seed}() {
        "use workflow";
        const t = new Trace();
        try { ${body} } finally { t.close(); }
      }`;
  }

  private below(limit: number) {
    return Math.floor(deriveNumber(this.seed, this.draws++) * limit);
  }

  private pick(choices: (() => string)[]) {
    return choices[this.below(choices.length)]();
  }

  private promise(depth: number): string {
    const source = depth === 0 || this.below(6) === 0 ? this.operation() : this.composite(depth - 1);
    return this.below(3) === 0 ? `${source}.then(t.see)` : source;
  }

  private operation() {
    const label = `t.label(${this.labels++})`;
    const work = () => `t.own(${label}, work)`;
    return this.pick([
      work,
      work,
      work,
      () => `work(${label})`,
      () => `work(${label})`,
      () => `t.own(${label}, retried)`,
      () => `t.own(${label}, child)`,
      () => `step("inline", () => perform("inline"))`,
      () => `sleep(${this.below(8)})`,
      () => `receive({ timeout: ${this.below(8)} })`,
      () => `send(currentRun().id, ${label})`,
      () => `Promise.resolve(t.see([random(), uuid(), patched("p${this.below(3)}")]))`,
    ]);
  }

  private composite(depth: number) {
    const one = () => this.promise(depth);
    const some = () => `[${Array.from({ length: 2 + this.below(2) }, one).join(", ")}]`;
    const block = (body: string) => `(async () => { ${body} })()`;
    const width = 1 + this.below(2);
    return this.pick([
      () => block(`t.see(await ${one()}); return ${one()};`),
      () => block(`for (let i = 0; i < 2; i++) t.see(await ${one()});`),
      () => block(`if (t.coin(await ${one()})) return ${one()}; else return t.see(await ${one()});`),
      () => block(`try { t.see(await ${one()}); } catch (e) { t.see(e); await ${one()}; } finally { await ${one()}; }`),
      () => block(`const early = ${one()}; t.see(await ${one()}); return early;`),
      () => block(`for (let i = 0; i < ${this.below(40)}; i++) await null; return ${one()};`),
      () => `Promise.all(${some()})`,
      () => `Promise.all(${some()})`,
      () => `Promise.allSettled(${some()})`,
      () => `Promise.race(${some()})`,
      () => `Promise.any(${some()})`,
      () => `Promise.race([${one()}, sleep("1h"), receive()])`,
      () =>
        block(`const deadline = sleep(${this.below(20)});
          for (let i = 0; i < 2; i++) t.see(await Promise.race([deadline, ${one()}]));
          await deadline;`),
      () => {
        const until = ["all", "first", "firstError"][this.below(3)];
        return block(`const all = ${some()};
          const { done, pending } = await wait(all, { until: "${until}", timeout: ${[3, undefined][this.below(2)]} });
          t.see(done.map((one) => all.indexOf(one)));
          return Promise.allSettled(${this.below(2) ? "pending" : "done"});`);
      },
      () => `map([1, 2, 3], () => ${one()}, { concurrency: ${width} })`,
      () => `pMap([1, 2, 3], () => ${one()}, { concurrency: ${width} })`,
      () => block(`const limit = pLimit(${width}); return Promise.all([1, 2, 3].map(() => limit(() => ${one()})));`),
      () =>
        block(`const queue = new PQueue({ concurrency: ${width} });
          for (const priority of [0, 1, 2]) queue.add(() => ${one()}, { priority }).then(t.see, t.see);
          await queue.onIdle();`),
      () => `${this.declare("async function", `return t.see(await ${one()});`)}(t)`,
      () => `${this.declare("async function", `return await Promise.race(${some()});`)}(t)`,
      () => {
        const generator = this.declare(
          "async function*",
          `try { yield ${one()}; yield 1; } finally { await ${one()}; }`,
        );
        return block(`for await (const item of ${generator}(t)) if (t.coin(item)) break;`);
      },
    ]);
  }

  private declare(keyword: string, body: string) {
    const name = `outside${this.seed}_${this.functions.length}`;
    this.functions.push(`${keyword} ${name}(t) { ${body} }`);
    return name;
  }
}

/** A module that exports the workflow `program<seed>` for each seed. */
export function generatePrograms(seeds: number[]) {
  return `import { currentRun, map, patched, random, receive, send, sleep, step, uuid, wait } from "perdure";
    import { child, perform, pLimit, pMap, PQueue, retried, Trace, work } from ${JSON.stringify(kit)};
    ${seeds.map((seed) => new Writer(seed).workflow()).join("\n")}`;
}
